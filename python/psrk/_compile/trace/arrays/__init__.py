"""NumPy's arrays and functions, on elements that may be symbols."""
