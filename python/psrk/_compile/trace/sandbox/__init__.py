"""Runs the user's code against proxies of all that it can reach."""
