"""Printing that works on any terminal, and JSON that any parser reads."""

from __future__ import annotations

import codecs
import io
import json
import math
import sys
from collections.abc import Sequence
from typing import Any

_IN_ASCII = {"²": "^2", "√": "sqrt", "π": "pi", "−": "-", "•": "o"}


def make_streams_tolerant() -> None:
    """Spell out what the terminal's encoding lacks, instead of failing on it."""
    codecs.register_error("psrk.spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="psrk.spell")


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    missing = error.object[error.start : error.end]
    return "".join(_IN_ASCII.get(x) or ascii(x)[1:-1] for x in missing), error.end


def print_json(document: Any) -> None:
    print(json.dumps(_strict(document), indent=2, allow_nan=False))


def _strict(value: Any) -> Any:
    """JSON has no infinity and no NaN: they become "inf" and null."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def aligned(rows: Sequence[Sequence[str]], alignments: str) -> list[str]:
    """Lines of columns; `alignments` has a "<", ">" or "^" for each."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    formats = [f"{side}{width}" for side, width in zip(alignments, widths, strict=True)]
    return ["  ".join(map(format, row, formats)).rstrip() for row in rows]
