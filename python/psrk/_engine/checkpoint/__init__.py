"""Saved runs and steppers. docs/long-runs.md describes the format."""
