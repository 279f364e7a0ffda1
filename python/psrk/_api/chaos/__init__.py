"""Poincaré sections, Lyapunov exponents and the symplectic defect."""
