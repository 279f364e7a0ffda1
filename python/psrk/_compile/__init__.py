"""From a Python function to machine code: trace, graph, derivatives, LLVM."""
