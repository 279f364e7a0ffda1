"""A tableau as text for a terminal and as a table for a notebook."""

from __future__ import annotations

from fractions import Fraction
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from psrk._methods.entry import Entry
    from psrk._methods.tableau import Tableau

_LONGEST_TEXT = 14
_DIGITS = 10


def _number(value: Fraction) -> str:
    return str(value) if value.denominator < 1000 else f"{float(value):.{_DIGITS}g}"


def _entry(entry: Entry) -> str:
    return entry.text if len(entry.text) <= _LONGEST_TEXT else _number(entry.value)


def _cells(tableau: Tableau) -> list[list[str]]:
    """Rows of [c, *a], and then ["", *b]. An explicit method's upper triangle is blank."""
    cells = []
    for i, (node, row) in enumerate(zip(tableau._nodes, tableau._rows, strict=True)):
        shown = [_entry(entry) for entry in (row[:i] if tableau.is_explicit else row)]
        cells.append([_number(node), *shown, *[""] * (len(row) - len(shown))])
    return [*cells, ["", *map(_entry, tableau._weights)]]


def _definitions(tableau: Tableau) -> list[str]:
    return [f"{name} = {text}" for name, text in tableau._where]


def as_text(tableau: Tableau) -> str:
    cells = _cells(tableau)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = []
    for row in cells:
        node, *rest = map(str.rjust, row, widths)
        lines.append(f"{node} | {'  '.join(rest)}".rstrip())
    lines.insert(-1, "-" * (widths[0] + 1) + "+" + "-" * (len(lines[-1]) - widths[0] - 2))
    title = [tableau.name] if tableau.name else []
    return "\n".join([*title, *lines, *_definitions(tableau)])


def as_html(tableau: Tableau) -> str:
    from html import escape

    rows = []
    for i, row in enumerate(_cells(tableau)):
        style = "text-align:right;white-space:nowrap;"
        style += "border-top:1px solid;" * (i == tableau.stages)
        cells = (
            f'<td style="{style}{"border-right:1px solid;" * (j == 0)}">{escape(cell)}</td>'
            for j, cell in enumerate(row)
        )
        rows.append(f"<tr>{''.join(cells)}</tr>")
    caption = f"<caption>{escape(tableau.name)}</caption>" if tableau.name else ""
    notes = "".join(f"<div>{escape(line)}</div>" for line in _definitions(tableau))
    return f'<table style="border-collapse:collapse">{caption}{"".join(rows)}</table>{notes}'
