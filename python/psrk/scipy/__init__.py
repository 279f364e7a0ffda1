"""psrk behind SciPy's interfaces.

from psrk.scipy import solve_ivp, odeint  # adaptive and compiled: change only the import
scipy.integrate.solve_ivp(f, (0, 100), y0, method=psrk.scipy.PS48, h=0.1)  # fixed steps
"""

from psrk.scipy._drop_ins import _Polynomials as _Polynomials
from psrk.scipy._drop_ins import odeint, solve_ivp
from psrk.scipy._solvers import (
    AC35,
    AC36,
    BM49,
    BM613,
    CCRL47,
    CLMR47,
    CV8,
    GL4,
    GL16,
    PS46,
    PS48,
    PS49,
    RK4,
    FixedStepSolver,
)
from psrk.scipy._solvers import _Grid as _Grid
from psrk.scipy._solvers import _SideSteps as _SideSteps

__all__ = [
    "AC35",
    "AC36",
    "BM49",
    "BM613",
    "CCRL47",
    "CLMR47",
    "CV8",
    "GL4",
    "GL16",
    "PS46",
    "PS48",
    "PS49",
    "RK4",
    "FixedStepSolver",
    "odeint",
    "solve_ivp",
]
