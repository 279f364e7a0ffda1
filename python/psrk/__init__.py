"""Long-time integration of conservative ODEs with pseudo-symplectic Runge-Kutta methods."""

__version__ = "0.1.0"
