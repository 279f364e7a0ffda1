"""The entries of a tableau file, each with its place in the file, and the checks on them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Context, Decimal

from psrk import _methods

MAX_TOTAL_OPERATIONS = 20_000

_DATE = re.compile(
    r"\d\d?[-. ]+[^\W\d]{3,4}\.?([- ]\d+)?|[^\W\d]{3,4}[-. ]+\d+"
    r"|\d\d?[/.-]\d\d?[/.-](19|20)\d\d|(19|20)\d\d-\d\d-\d\d.*"
)
_MONTH = re.compile(
    r"jan|feb|m[aä]r|apr|ma[iy]|ju[nl]|aug|sep|o[ck]t|nov|de[cz]|^[\d/.: -]+$", re.I
)
_DECIMAL = re.compile(r"[-+]?(\d+\.\d*|\.\d+|\d+(?=e))(e[-+]?\d+)?", re.I | re.A)
_DIGITS_OF_A_DOUBLE = 15


@dataclass(frozen=True)
class Entry:
    exact: _methods.Entry
    value: float
    place: str

    @property
    def rounding(self) -> float:
        """How far the entry may be from the number meant; 0.5 is taken to mean 0.50."""
        return sum(
            abs(slope) * 10.0 ** min(int(number.shown.as_tuple().exponent), -2)
            for number, slope in self.exact.slopes
        )


ZERO = Entry(_methods.as_entry(0), 0.0, "")


@dataclass
class Sheet:
    """A square matrix, one or two rows of weights, and the nodes if the file gives them."""

    a: list[list[Entry]]
    weights: list[list[Entry]]
    c: list[Entry]

    def values(self) -> tuple[list[list[float]], list[float]]:
        return [[x.value for x in row] for row in self.a], [x.value for x in self.weights[0]]

    def tableau(self, weight_row: int, name: str) -> _methods.Tableau:
        rows = [[entry.exact for entry in row] for row in (*self.a, self.weights[weight_row])]
        long = {x.text for row in rows for x in row if _count_digits(x.text) > _DIGITS_OF_A_DOUBLE}
        # numpy.savetxt prints 19 digits of a double, of which only 16 mean anything.
        doubles = long if all(map(_is_printed_double, long)) else set()
        *a, b = ([float(x.text) if x.text in doubles else x for x in row] for row in rows)
        return _methods.Tableau(a, b, name)


class Entries:
    """Parses entries once each, within one budget for the whole file."""

    def __init__(self, definitions: Mapping[str, tuple[str, str]]) -> None:
        """`definitions` maps a name to its formula and its place."""
        self._names: dict[str, _methods.Entry] = {}
        self._parsed: dict[str, _methods.Entry] = {}
        self._operations = 0
        # "method = RK4" is a title, so a faulty definition is an error only where it is used.
        self._faults: dict[str, ValueError] = {}
        for name, (text, place) in definitions.items():
            try:
                self._names[name] = self.read(text, place).exact
            except ValueError as error:
                self._faults[name] = error
        self._parsed.clear()

    def read(self, text: str, place: str, column: int | None = None) -> Entry:
        where = place if column is None else f"{place}, entry {column}"
        if text not in self._parsed:
            self._parsed[text] = self._parse(text, where)
        exact = self._parsed[text]
        return Entry(exact, float(exact.value), place)

    def _parse(self, text: str, where: str) -> _methods.Entry:
        if self._operations > MAX_TOTAL_OPERATIONS:
            raise ValueError(
                f"{where}: the entries have more than the limit of {MAX_TOTAL_OPERATIONS:,} "
                "operations in all; write them as decimals"
            )
        if _DATE.fullmatch(text) and _MONTH.search(text):
            raise ValueError(
                f"{where}: {text!r} looks like a fraction that a spreadsheet turned into a date; "
                "format the cells as text, or type =1/2"
            )
        try:
            entry = _methods.parse_entry(text, self._names)
        except ValueError as error:
            self._operations += len(text)
            used = (self._faults[word] for word in re.findall(r"\w+", text) if word in self._faults)
            raise next(used, ValueError(f"{where}: {error}")) from None
        self._operations += _count_operations(entry.node) if not _DECIMAL.fullmatch(text) else 0
        return entry


def node_mismatch(sheet: Sheet) -> str | None:
    """What is wrong, if the file's nodes are not the row sums of its matrix."""
    if sheet.c and len(sheet.c) != len(sheet.a):
        return f"{sheet.c[-1].place}: expected {len(sheet.a)} nodes c, got {len(sheet.c)}"
    for stage, (node, row) in enumerate(zip(sheet.c, sheet.a, strict=False), 1):
        total = sum(entry.value for entry in row)
        # Published fractions are often only approximations, hence the floor.
        slack = sum(x.rounding + 1e-9 * max(1, abs(x.value)) for x in (node, *row))
        if abs(total - node.value) > slack:
            return (
                f"{node.place}: row {stage} of A sums to {total:.10g}, but its node c is "
                f"{node.value:.10g}; correct the row, or leave c out and write A in full"
            )
    return None


def check_stage_count(rows: int, what: str, spare: int = 0) -> None:
    if rows > _methods.MAX_STAGES + spare:
        raise ValueError(f"{what} is {rows:,}, but the limit is {_methods.MAX_STAGES} stages")


def _count_operations(node: object) -> int:
    return 1 + sum(map(_count_operations, node[1:])) if type(node) is tuple else 0


def _count_digits(text: str) -> int:
    return len(Decimal(text).as_tuple().digits) if _DECIMAL.fullmatch(text) else 0


def _is_printed_double(text: str) -> bool:
    digits = _count_digits(text)
    return digits <= 17 or Context(digits).create_decimal_from_float(float(text)) == Decimal(text)
