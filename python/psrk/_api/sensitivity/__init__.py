"""Derivatives of a run, by its start and its arguments."""
