"""The public functions: thin, each over a `Run`."""
