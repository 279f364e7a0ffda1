"""A tableau as a JSON object with `a` and `b`."""

import json
from typing import Any

from psrk._methods.files.entries import Entries, Entry, Sheet, check_stage_count, node_mismatch
from psrk._methods.files.lines import excerpt

_SECOND_WEIGHTS = ("b_hat", "bhat", "b_star", "b_embedded")
_EXAMPLE = '{"a": [[], ["1/2"]], "b": [0, 1]}'


def read_json(text: str) -> tuple[Sheet, str | None]:
    """The tableau, and its name if it has one."""
    fields = _fields(text)
    where = fields.get("where") or {}
    if not isinstance(where, dict) or not all(isinstance(x, str) for x in where.values()):
        raise ValueError('"where" must map names to formulas, such as {"r": "sqrt(3)/6"}')
    check_stage_count(len(where), 'the number of names in "where"')
    entries = Entries({name: (formula, f"where[{name!r}]") for name, formula in where.items()})

    def vector(items: Any, label: str) -> list[Entry]:
        row = []
        for index, item in enumerate(_list(items, label)):
            if not isinstance(item, str):
                raise ValueError(
                    f"{label}[{index}]: expected a number or a formula in quotes, got {_show(item)}"
                )
            row.append(entries.read(item, f"{label}[{index}]"))
        return row

    a = [vector(row, f"a[{index}]") for index, row in enumerate(_list(fields["a"], "a"))]
    b = _list(fields["b"], "b")
    if len(b) <= 2 and b and all(isinstance(row, list) for row in b):
        weights = [vector(row, f"b[{index}]") for index, row in enumerate(b)]
    else:
        keys = ["b", *(key for key in _SECOND_WEIGHTS if fields.get(key) is not None)]
        weights = [vector(fields[key], key) for key in keys[:2]]
    if [len(row) for row in a] == list(range(1, len(weights[0]))):
        a.insert(0, [])
    sheet = Sheet(a, weights, vector(fields.get("c") or [], "c"))
    if len(a) == len(weights[0]) and (mismatch := node_mismatch(sheet)):
        raise ValueError(mismatch)
    name = fields.get("name")
    return sheet, name if isinstance(name, str) else None


def _fields(text: str) -> dict[str, Any]:
    try:
        # Numbers stay text, so that their digits are all kept and can be counted.
        document = json.loads(
            text, parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=_object
        )
    except json.JSONDecodeError as error:
        hint = '; put a fraction in quotes, as "1/2"' * (text[error.pos : error.pos + 1] == "/")
        raise ValueError(
            f"line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}{hint}"
        ) from None
    except RecursionError:
        raise ValueError(f"the JSON is nested too deeply; expected {_EXAMPLE}") from None
    if not isinstance(document, dict):
        raise ValueError(f"expected a JSON object such as {_EXAMPLE}, got {_show(document)}")
    fields = _object([(key.strip().lower(), value) for key, value in document.items()])
    for key in "ab":
        if key not in fields:
            found = excerpt(", ".join(document)) if document else "none"
            raise ValueError(f'the key "{key}" is missing (found: {found}); expected {_EXAMPLE}')
    return fields


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if key in fields:
            raise ValueError(f"the key {excerpt(key)} appears twice; keep one")
        fields[key] = value
    return fields


def _list(items: Any, label: str) -> list[Any]:
    if not isinstance(items, list):
        raise ValueError(f"{label} must be a list, as in {_EXAMPLE}, got {_show(items)}")
    check_stage_count(len(items), f"the length of {label}")
    return items


def _show(item: Any) -> str:
    if isinstance(item, str):
        return excerpt(item)
    if isinstance(item, list | dict):
        return "a list" if isinstance(item, list) else "an object"
    return json.dumps(item)
