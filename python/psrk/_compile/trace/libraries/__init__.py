"""What traced code gets in place of the functions and objects of other packages."""
