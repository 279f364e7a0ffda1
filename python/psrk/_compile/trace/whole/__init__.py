"""Large arrays while tracing: each is one node of the graph, and not a symbol for each element."""
