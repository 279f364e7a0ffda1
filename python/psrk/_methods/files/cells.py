"""Split the lines of a typed tableau into entries, whatever separates them."""

import csv
import re
from dataclasses import dataclass, replace

from psrk._methods.files.lines import Line

_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")
_DECIMAL_POINT = re.compile(r"\.\d")
_OPERATORS = "+-*/^·×"


@dataclass(frozen=True)
class Row:
    """The entries of one line, without trailing blanks. A blank cell is "".

    `width` counts the trailing blanks too. `has_node` says that a bar follows the first cell.
    """

    line: Line
    cells: tuple[str, ...]
    width: int
    has_node: bool = False


def split_rows(lines: list[Line]) -> list[list[Row]]:
    """Return the ways to split `lines`, in the order in which to try them."""
    texts = [line.text for line in lines]
    if all(re.fullmatch(r"\s*\|.*\|\s*", text) for text in texts):  # a box, or Markdown
        texts = [text.strip()[1:-1] for text in texts]
    if not any(";" in text.rstrip(" \t;") for text in texts):  # MATLAB's ends of rows
        texts = [text.rstrip(" ;") for text in texts]
    separator = _separator(texts)
    if separator != ",":
        texts = _with_decimal_points(texts, lines)
    separators = [separator]
    # Tabs that line up columns come in runs; a spreadsheet writes one for each cell.
    if separator == "\t" and len({text.count("\t") for text in texts}) > 1:
        separators.insert(0, " ")
    return [
        _without_margin([_row(*pair, each) for pair in zip(lines, texts, strict=True)])
        for each in separators
    ]


def _separator(texts: list[str]) -> str:
    if any(text.count("|") > 1 for text in texts):
        return "|"
    joined = "\n".join(texts)
    for separator in ";&":
        if separator in joined:
            return separator
    unquoted = re.sub(r'"[^"\n]*"', "0", joined)
    if "," in unquoted and not _commas_are_decimal(unquoted):
        return ","
    return "\t" if re.search(r"\S *\t", joined) else " "


def _commas_are_decimal(text: str) -> bool:
    """Commas are decimal when each sits inside one number, and blanks separate the numbers."""
    if "," in _DECIMAL_COMMA.sub("", text) or re.search(r",\d+,", text):
        return False
    return any(len(_split_on_blanks(part)) > 1 for part in re.split(r"[|\n]", text)) or "\t" in text


def _with_decimal_points(texts: list[str], lines: list[Line]) -> list[str]:
    with_point = [n for n, text in enumerate(texts) if _DECIMAL_POINT.search(text)]
    with_comma = [n for n, text in enumerate(texts) if _DECIMAL_COMMA.search(text)]
    if with_point and with_comma:
        raise ValueError(
            f"line {lines[with_comma[0]].number}: a comma between digits could be a decimal comma "
            f"or a separator, because line {lines[with_point[0]].number} has a decimal point; "
            "use one decimal mark throughout, and no thousands separators"
        )
    for line, text in zip(lines, texts, strict=True):
        if grouped := re.search(r"(?<![\d,])[1-9]\d{0,2},\d{3}/|/[1-9]\d{0,2},\d{3}(?!\d)", text):
            raise ValueError(
                f"line {line.number}: the comma in the fraction at {grouped[0]!r} could be a "
                "decimal comma or a thousands separator; remove it, or write a point"
            )
    return [_DECIMAL_COMMA.sub(".", text) for text in texts]


def _row(line: Line, text: str, separator: str) -> Row:
    has_node = separator != "|" and "|" in text
    if has_node:
        node, _, text = text.replace('"|"', "|").partition("|")
        text = text.lstrip(" ").removeprefix(separator)
        cells = [_bare(node.strip(" \t" + separator)), *_split(line, text, separator)]
    else:
        cells = _split(line, text, separator)
    width = len(cells)
    while cells and not cells[-1]:
        cells.pop()
    return Row(line, tuple(cells), width, has_node and bool(cells and cells[0]))


def _split(line: Line, text: str, separator: str) -> list[str]:
    if separator == " ":
        return [_bare(cell) for cell in _split_on_blanks(text)]
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(f"line {line.number}: {error}") from None
    return [_bare(cell) for cell in cells]


def _bare(cell: str) -> str:
    """Drop the quotes and the = or ' by which spreadsheets mark formulas and text."""
    return _DECIMAL_COMMA.sub(".", cell.strip().removeprefix("=").strip("\"' \t"))


def _split_on_blanks(text: str) -> list[str]:
    """Split as MATLAB does: `1/4 - x` is one entry, and `1/4 -x` is two."""
    cells: list[list[str]] = []
    depth = 0
    for token in text.split():
        continues = token in {"+", "-"} or token[0] in "*/^·×)"
        if cells and (depth > 0 or continues or cells[-1][-1][-1] in _OPERATORS + "√"):
            cells[-1].append(token)
        else:
            cells.append([token])
        depth = max(0, depth + token.count("(") - token.count(")"))
    return [" ".join(tokens) for tokens in cells]


def _without_margin(rows: list[Row]) -> list[Row]:
    """Drop the empty columns to the left of a tableau that does not start in column A."""
    margin = min(next((n for n, cell in enumerate(row.cells) if cell), 0) for row in rows)
    return [replace(row, cells=row.cells[margin:], width=row.width - margin) for row in rows]
