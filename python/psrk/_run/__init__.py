"""Runs: from checked arguments, through the C++ loop, to a Solution."""
