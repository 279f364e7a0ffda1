"""The order conditions of a tableau, judged to the digits that it was given with."""
