"""The expression graph: its operations, derivatives and rewrites."""
