"""From a program of whole arrays to nests of loops, whose bodies are programs of single numbers."""
