"""From a user's function, by way of a backend, to the code that the loop calls."""
