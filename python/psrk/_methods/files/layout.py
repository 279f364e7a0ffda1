"""Decide which entries of a typed tableau are c, A and b.

Bars, rules and labels are optional, so every layout that agrees with those present is tried.
When several fit, the mathematics decides; when it cannot, the file is refused.
"""

import itertools
import math
from dataclasses import dataclass

from psrk._methods.files.cells import Row
from psrk._methods.files.entries import ZERO, Entries, Entry, Sheet, node_mismatch

_HOW_TO_MARK = "put a | after each node and a rule (---) above the weights"


@dataclass(frozen=True)
class _Layout:
    weight_rows: int
    has_nodes: bool
    omits_first_row: bool  # the first row of an explicit method is empty

    def describe(self) -> str:
        nodes = "with a c column" if self.has_nodes else "without a c column"
        return f"{nodes}, and {('one row', 'two rows')[self.weight_rows - 1]} of weights"


class _Misfit(ValueError):
    """A layout that the rows do not have. The one that fits furthest names the fault."""

    def __init__(self, message: str, rows_that_fit: float) -> None:
        super().__init__(message)
        self.rows_that_fit = rows_that_fit


def find_sheet(rows: list[Row], entries: Entries) -> Sheet:
    listed_nodes = [row for row in rows if row.line.role == "nodes"]
    rows = [row for row in rows if row.line.role != "nodes"]
    if len(rows) < 2:
        raise ValueError(
            f"expected the rows of A and then a row of weights, got {len(rows)} row(s) of numbers"
        )
    fits: dict[_Layout, Sheet] = {}
    misfits: list[_Misfit] = []
    wrong_nodes: str | None = None
    for layout in _layouts(rows, nodes_are_listed=bool(listed_nodes)):
        try:
            sheet = _fill(rows, layout, entries)
        except _Misfit as misfit:
            misfits.append(misfit)
            continue
        # A blank first weight is more likely the corner under the nodes than a zero.
        if not (layout.has_nodes or sheet.weights[0][0].place or _has_second_order(sheet)):
            misfits.append(_Misfit(f"line {rows[-1].line.number}: the first weight is blank", -9))
            continue
        if listed_nodes:
            sheet.c = _read(listed_nodes[0], entries)
        if mismatch := node_mismatch(sheet):
            if listed_nodes or rows[0].has_node:
                wrong_nodes = wrong_nodes or mismatch
            elif not layout.omits_first_row:
                reading = f"read as {len(sheet.a)} stages {layout.describe()}"
                wrong_nodes = wrong_nodes or f"{mismatch} ({reading})"
        elif all(sheet.values() != other.values() for other in fits.values()):
            fits[layout] = sheet

    # A c column with a slip in it must not pass for the first column of an implicit method.
    if len(fits) == 1 and not wrong_nodes:
        return next(iter(fits.values()))
    plausible = [sheet for sheet in fits.values() if _has_second_order(sheet)] or [
        sheet for sheet in fits.values() if sheet.c and len(sheet.a) > 2
    ]
    if len(plausible) == 1:
        return plausible[0]
    if len(fits) > 1:
        first, second, *_ = (f"{len(s.a)} stages {each.describe()}" for each, s in fits.items())
        raise ValueError(
            f"lines {rows[0].line.number} to {rows[-1].line.number} could be {first}, or "
            f"{second}; {_HOW_TO_MARK}"
        )
    if wrong_nodes:
        raise ValueError(wrong_nodes)
    raise ValueError(str(max(misfits, key=lambda misfit: misfit.rows_that_fit)))


def _layouts(rows: list[Row], *, nodes_are_listed: bool) -> list[_Layout]:
    if any(row.has_node for row in rows):
        node_options = [True]
    else:
        node_options = [False] if nodes_are_listed else [True, False]
    options = itertools.product(_weight_row_counts(rows), node_options, (False, True))
    return [_Layout(*option) for option in options]


def _weight_row_counts(rows: list[Row]) -> list[int]:
    marked = [n for n, row in enumerate(rows) if row.line.role == "weights"]
    ruled = [n for n, row in enumerate(rows) if row.line.under_rule and n > 0]
    # A rule higher up belongs to a grid, and one under the first row may be a Markdown header's.
    if not marked and ruled and ruled[0] >= len(rows) - 2 and (ruled[0] > 1 or len(rows) == 2):
        marked = ruled
    if not marked:
        return [1, 2] if len(rows) > 2 else [1]
    if marked[0] == 0 or marked[0] < len(rows) - 2:
        raise ValueError(
            f"line {rows[marked[0]].line.number}: the weights must come last, in one or two rows"
        )
    return [len(rows) - marked[0]]


def _fill(rows: list[Row], layout: _Layout, entries: Entries) -> Sheet:
    stage_rows, weight_rows = rows[: -layout.weight_rows], rows[-layout.weight_rows :]
    stages = len(stage_rows) + layout.omits_first_row
    is_grid = layout.weight_rows == 1 and len({len(row.cells) for row in rows}) == 1
    weights = [_weights(row, stages, layout, entries, is_grid=is_grid) for row in weight_rows]
    if max(map(len, weights)) != stages or min(row.width for row in weight_rows) < stages:
        row, found = min(zip(weight_rows, weights, strict=True), key=lambda x: len(x[1]) == stages)
        raise _Misfit(
            f"line {row.line.number}: expected {stages} weights, one for each of the "
            f"{len(stage_rows)} rows above, got {len(found)}; write every weight, zeros too, "
            "in the last row",
            -1 - layout.omits_first_row - layout.weight_rows,
        )
    if layout.weight_rows == 2 and not weight_rows[0].line.under_rule:
        _check_second_weights(weight_rows[0], weights[0], weights[1])

    a = [_read(row, entries) for row in stage_rows]
    c = []
    if layout.has_nodes:
        for row in stage_rows[not layout.omits_first_row :]:  # the first may be a blank zero
            if not row.cells or not row.cells[0]:
                raise _Misfit(f"line {row.line.number}: the node c is missing", -1)
        c, a = [row[0] if row else ZERO for row in a], [row[1:] for row in a]
    _check_shape(stage_rows, a, stages, layout)
    if layout.omits_first_row:
        a, c = [[], *a], [ZERO, *c] if c else []
    return Sheet([_padded(row, stages) for row in a], [_padded(b, stages) for b in weights], c)


def _weights(
    row: Row, stages: int, layout: _Layout, entries: Entries, *, is_grid: bool
) -> list[Entry]:
    weights = _read(row, entries)
    if not weights:
        return weights
    # The corner under the nodes is blank, or holds the 0 or 1 with which people fill it.
    may_be_filled = layout.has_nodes and (is_grid or row.line.under_rule)
    is_filled = may_be_filled and len(weights) == stages + 1 and weights[0].value in (0, 1)
    is_blank = not row.cells[0] and (layout.has_nodes or len(weights) > stages)
    if row.has_node and not is_filled:
        raise _Misfit(
            f"line {row.line.number}: expected the weights, but the row has a node before its |; "
            "end the tableau with the row of weights",
            -1.5 - layout.weight_rows - layout.omits_first_row,
        )
    return weights[1:] if is_blank or is_filled else weights


def _check_second_weights(row: Row, first: list[Entry], second: list[Entry]) -> None:
    """Without a mark, the last row but one holds weights only if it looks the part."""
    if row.line.role == "weights" or not row.cells[0]:
        return
    repeated = [entry.value for entry in first] == [entry.value for entry in second]
    if repeated or not math.isclose(sum(entry.value for entry in first), 1, abs_tol=0.01):
        raise _Misfit(f"line {row.line.number}: not a row of weights; {_HOW_TO_MARK}", -9)


def _check_shape(rows: list[Row], a: list[list[Entry]], stages: int, layout: _Layout) -> None:
    """Rows are full, or end at the diagonal, or all end before it. Nothing else is padded."""
    first = int(layout.omits_first_row)
    widths = [row.width - layout.has_nodes for row in rows]
    is_explicit = layout.omits_first_row or any(
        width == stage for stage, width in enumerate(widths) if stage > 0
    )
    for stage, (row, found, width) in enumerate(zip(rows, a, widths, strict=True), first):
        last_nonzero = max((n for n, entry in enumerate(found, 1) if entry.value), default=0)
        room = stage if is_explicit else stages if width >= stages else stage + 1
        is_zero_start = layout.omits_first_row and stage == 1 and not last_nonzero
        if width < stage or last_nonzero > room or len(found) > stages or is_zero_start:
            raise _Misfit(
                f"line {row.line.number}: row {stage + 1} of A has {len(found)} entries"
                f"{' after its node' * layout.has_nodes}, expected {stage} (an explicit method) "
                f"or {stages} (a full row); write every zero, and no space inside an entry",
                stage - first - layout.weight_rows / 4,
            )


def _read(row: Row, entries: Entries) -> list[Entry]:
    return [
        entries.read(cell, f"line {row.line.number}", column) if cell else ZERO
        for column, cell in enumerate(row.cells, 1)
    ]


def _padded(row: list[Entry], length: int) -> list[Entry]:
    return row + [ZERO] * (length - len(row))


def _has_second_order(sheet: Sheet) -> bool:
    a, b = sheet.values()
    moment = sum(weight * sum(row) for weight, row in zip(b, a, strict=True))
    return math.isclose(sum(b), 1, abs_tol=0.01) and math.isclose(moment, 0.5, abs_tol=0.01)
