"""Butcher tableaux from JSON, text and CSV files. Nothing in a file is executed."""

import os
import re
from pathlib import Path
from typing import BinaryIO, NamedTuple

from psrk._methods import Tableau
from psrk._methods.files.cells import split_rows
from psrk._methods.files.decoding import MAX_BYTES, decode
from psrk._methods.files.entries import Entries, Sheet, check_stage_count
from psrk._methods.files.json_form import read_json
from psrk._methods.files.layout import find_sheet
from psrk._methods.files.lines import excerpt, sort_lines

__all__ = ["Reading", "read_stream", "read_tableau"]

_COMMENT_LINE = re.compile(r"^[ \t]*(#|%|//|```).*", re.MULTILINE)
_JSON_START = re.compile(r'\s*(\{\s*["\'}\w/]|\[\s*\{)')


class Reading(NamedTuple):
    tableau: Tableau
    has_embedded_weights: bool


def read_tableau(path: str | os.PathLike[str], *, embedded: bool = False) -> Tableau:
    """Read a tableau from a JSON file with `a` and `b`, or from text or CSV.

    Entries are numbers or arithmetic such as ``1/4 - sqrt(3)/6``. The c column, bars, rules and a
    title are optional. Of two rows of weights the first is used, or the second if `embedded`.
    A file that is faulty or ambiguous raises a ValueError that names the line and the cause.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a str or a pathlib.Path, got {type(path).__name__}")
    with open(path, "rb") as stream:
        return read_stream(stream, os.fspath(path), embedded=embedded).tableau


def read_stream(stream: BinaryIO, source: str, *, embedded: bool = False) -> Reading:
    """Read from an open file; `source` names it in messages, and names the tableau."""
    try:
        text = _COMMENT_LINE.sub("", decode(stream.read(MAX_BYTES + 1)))
        sheet, name = read_json(text) if _JSON_START.match(text) else (_read_text(text), None)
        if embedded and len(sheet.weights) < 2:
            raise ValueError("embedded weights were asked for, but there is one row of weights")
        name = "".join(filter(str.isprintable, name or Path(source).stem))[:80]
        return Reading(sheet.tableau(int(embedded), name), len(sheet.weights) > 1)
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None


def _read_text(text: str) -> Sheet:
    page = sort_lines(text)
    if not page.lines:
        found = (
            f"line {page.prose[0].number} is {excerpt(page.prose[0].text)}" if page.prose else ""
        )
        raise ValueError(
            f"found no rows of numbers ({found or 'the file is empty'}); expected a Butcher "
            "tableau, or JSON with a and b"
        )
    check_stage_count(len(page.lines), "the number of rows", spare=3)
    check_stage_count(len(page.definitions), "the number of definitions")
    entries = Entries(
        {name: (line.text, f"line {line.number}") for name, line in page.definitions.items()}
    )
    *trials, last = split_rows(page.lines)
    for row in last:
        check_stage_count(len(row.cells), f"line {row.line.number}: the number of entries", spare=1)
    for rows in trials:
        try:
            return find_sheet(rows, entries)
        except ValueError:
            continue
    try:
        return find_sheet(last, entries)
    except ValueError as error:
        # A row with a slip in it may have been taken for a title or a footnote.
        neighbours = (page.lines[0].number - 1, page.lines[-1].number + 1)
        skipped = [line for line in page.prose if line.number in neighbours]
        notes = "".join(f" (line {x.number}, {excerpt(x.text)}, was read as text)" for x in skipped)
        raise ValueError(f"{error}{notes}") from None
