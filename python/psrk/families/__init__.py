"""The families of 8-stage pseudo-symplectic methods of Stepanov, arXiv:2301.09335."""

from psrk.families._derivation import Derivation, derive_ps48
from psrk.families._ps46 import ps46, ps46_c3, zeta
from psrk.families._ps48 import ps48

__all__ = ["Derivation", "derive_ps48", "ps46", "ps46_c3", "ps48", "zeta"]
