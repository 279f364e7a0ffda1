"""Which line of the user's stopped a trace, and what to tell them."""

from collections.abc import Sequence
from traceback import walk_tb
from types import CodeType

from psrk._compile.errors import Place, Refusal, TooLarge, explain
from psrk._compile.trace.arrays.array import is_constant
from psrk._compile.trace.sandbox.proxies import Globals

_PACKAGE = __file__.rpartition("_compile")[0]


def refusal_for(error: BaseException) -> Refusal:
    if isinstance(error, Refusal):
        return error
    text = str(error) if is_constant(error.args) else ""
    return Refusal(
        f"tracing it raised {type(error).__name__}: {text}".rstrip(".: "),
        "Write that line with arithmetic, indexing and NumPy's common functions",
    )


def describe(error: BaseException, refusal: Refusal, codes: Sequence[CodeType]) -> str:
    problem, advice = refusal.problem, refusal.advice
    innermost = [file for file, _ in _places(error, refusal)[-1:] if "-packages" in file]
    place = place_of(error, refusal, codes)
    if innermost and place and _is_own(place[0]) and not isinstance(error, TooLarge):
        library = innermost[0].rpartition("-packages")[2].replace("\\", "/").split("/")[1]
        problem += f", inside {library.removesuffix('.py')}"
        advice = "Tabulate what that call returns, with a CubicSpline or a RegularGridInterpolator"
    return explain(problem, advice, place)


def place_of(error: BaseException, refusal: Refusal, codes: Sequence[CodeType]) -> Place | None:
    """The innermost line of traced code, preferring the user's own to an installed package's."""
    places = _places(error, refusal)
    own = [place for place in places if _is_own(place[0])]
    return (own or places)[-1] if places else definition(codes)


def definition(codes: Sequence[CodeType]) -> Place | None:
    """Where the traced function begins."""
    places = [(code.co_filename, code.co_firstlineno) for code in codes]
    return next((place for place in places if _is_own(place[0])), places[0] if places else None)


def _places(error: BaseException, refusal: Refusal) -> list[Place]:
    places = [
        (frame.f_code.co_filename, line)
        for frame, line in walk_tb(error.__traceback__)
        if isinstance(frame.f_globals, Globals)
    ]
    return [*places, refusal.place] if refusal.place else places


def _is_own(filename: str) -> bool:
    return "-packages" not in filename and not filename.startswith(_PACKAGE)
