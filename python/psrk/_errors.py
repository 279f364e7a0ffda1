"""The errors and warnings that users may want to catch or filter."""

import os
import sys
import warnings
from typing import Any

from psrk._public import public


@public()
class IntegrationError(RuntimeError):
    """A run could not go on. `partial` is the solution so far."""

    partial: Any = None


@public()
class CompileError(ValueError):
    """`backend="jit"` was asked for, and a function cannot be compiled."""


@public()
class CheckpointError(ValueError):
    """A checkpoint is damaged, too new, or from another problem. The file is left as it is."""


@public()
class PerformanceWarning(UserWarning):
    """A function runs on the Python path, because it cannot be compiled faithfully."""


@public()
class IntegrationWarning(RuntimeWarning):
    """A run ended, but not wholly as asked: its numbers or its speed are in doubt."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line that called into psrk."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
