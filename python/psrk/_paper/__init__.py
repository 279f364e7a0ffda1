"""The table and the figures of Stepanov, arXiv:2301.09335."""
