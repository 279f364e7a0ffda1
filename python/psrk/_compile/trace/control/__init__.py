"""Branches and loops on values that are not known while tracing."""
