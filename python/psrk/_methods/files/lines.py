"""Sort the lines of a typed tableau into titles, rules, definitions and lines of numbers."""

import re
from collections.abc import Container
from dataclasses import dataclass, field

MAX_LINE_LENGTH = 20_000
MAX_LINES = 2_000

_COMMENT = re.compile(r"#.*|^\s*(\$\$|\\\[|\\\]).*|\\(begin|end)(\{[^{}]*\})+")
_LATEX_RULE = re.compile(r"\\(hline|toprule|midrule|bottomrule)")
_LATEX_LAYOUT = re.compile(r"\\\\(\[\w*\])?|\\[,;:! ]|\\(left|right|displaystyle)|\$")
_RULE = re.compile(r"[-=_+|:,;\"'\s\u2500-\u257f]*")
_STROKE = re.compile(r"[-=_\u2500-\u257f]")
_BLANK = re.compile(r"[|,;&\"'\s]*")
_DEFINITION = re.compile(r"(?:where\s+)?([^\W\d]\w*)\s*=(.*)")
_WEIGHTS_LABEL = (
    r"(?:b|weights?|\\hat\{b\}|\\tilde\{b\})[\u0302\u0303ᵀ*'^]*"
    r"(?:_?(?:\d|[ijt]|hat|star|tilde|embedded))?"
)
_LABEL = re.compile(
    rf"[\s|,;\"]*(?:(?P<weights>{_WEIGHTS_LABEL})(?:\s*[:=]|(?=[\s|,;&\"]|$))"
    r"|(?P<nodes>c)\s*[:=]|a\s*[:=])",
    re.IGNORECASE,
)
_TOKEN = re.compile(r"[^\s|,;&\"]+")
_WORD = re.compile(r"(?<![\w.])[^\W\d_]\w*(?![\w(])|(?<=\d)[^\W\d_]{2,}(?![\w(])")
_NOT_WORDS = {"pi", "π", "sqrt", "nan", "NaN", "inf"}


@dataclass
class Line:
    """A line of numbers. `role` is "weights" or "nodes" where a label says so."""

    number: int
    text: str
    role: str | None = None
    under_rule: bool = False


@dataclass
class Page:
    lines: list[Line] = field(default_factory=list)
    definitions: dict[str, Line] = field(default_factory=dict)
    prose: list[Line] = field(default_factory=list)


def sort_lines(text: str) -> Page:
    page = Page()
    raw_lines = _checked_lines(text)
    for number, raw in raw_lines:
        definition = _DEFINITION.fullmatch(_COMMENT.sub("", raw).strip(' \t,;"'))
        if definition and _is_definition(*definition.groups()):
            if definition[1] in page.definitions:
                raise ValueError(f"line {number}: {definition[1]} is defined twice; keep one")
            page.definitions[definition[1]] = Line(number, _without_latex(definition[2]))
    defined_on = {line.number for line in page.definitions.values()}

    under_rule, role = False, None
    for number, raw in raw_lines:
        if number in defined_on:
            continue
        before, *after = _LATEX_RULE.split(_COMMENT.sub("", raw))
        rule_follows = bool(after and before.strip())
        under_rule |= bool(after) and not rule_follows
        body = _without_latex(before + "".join(after[1::2]))
        if (label := _LABEL.match(body)) and label["weights"] not in page.definitions:
            role = label.lastgroup
            body = body[: label.start(role)] + body[label.end() :] if role else body[label.end() :]
        if _BLANK.fullmatch(body):
            pass
        elif _RULE.fullmatch(body) and _STROKE.search(body):
            under_rule = True
        elif _is_prose(body, page.definitions, may_be_title=not page.lines):
            page.prose.append(Line(number, raw.strip()))
            role = None
        else:
            page.lines.append(Line(number, body, role, under_rule))
            under_rule, role = False, None
        under_rule |= rule_follows

    for line in page.prose:
        if page.lines and page.lines[0].number < line.number < page.lines[-1].number:
            raise ValueError(
                f"line {line.number}: expected a row of numbers, got {excerpt(line.text)}; "
                "keep one tableau in a file, and start a comment with #"
            )
    return page


def excerpt(text: str) -> str:
    return repr(text if len(text) <= 40 else text[:37] + "...")


def _checked_lines(text: str) -> list[tuple[int, str]]:
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if not _BLANK.fullmatch(line)]
    if len(lines) > MAX_LINES:
        raise ValueError(f"the file has {len(lines):,} lines; the limit is {MAX_LINES:,}")
    for number, line in lines:
        if len(line) > MAX_LINE_LENGTH:
            raise ValueError(f"line {number}: longer than {MAX_LINE_LENGTH:,} characters")
    # Excel's own first line, "sep=;", says nothing that the rows do not.
    return [
        (n, re.sub(" +", " ", line)) for n, line in lines if not re.fullmatch(r'"?sep=."?', line)
    ]


def _is_definition(name: str, value: str) -> bool:
    """Tell `g = 1/4` from the labelled row `b = 1/2 1/2` and the title `s = 4 stages`."""
    if name.lower() in {"a", "b", "c", "bhat", "b_hat", "weights", "sep"}:
        return False
    return bool(value.strip()) and not re.search(r"[\w)]\s+[\w(]|[=;]|,\D", value)


def _without_latex(text: str) -> str:
    """Spell fractions and roots as arithmetic, and drop brackets and markup."""
    text = _LATEX_LAYOUT.sub(" ", text)
    for _ in range(8 if "\\" in text else 0):  # innermost braces first
        text = re.sub(r"\\sqrt\{([^{}]*)\}", r"sqrt(\1)", text)
        text = re.sub(r"\\[dt]?frac\{([^{}]*)\}\{([^{}]*)\}", r"((\1)/(\2))", text)
    text = re.sub(r"\\[dt]?frac(\d)(\d)", r"(\1/\2)", text)
    return re.sub(r"[\[\]]", "", text)


def _is_prose(text: str, defined: Container[str], *, may_be_title: bool) -> bool:
    """Whether a line is words rather than a row of numbers with a slip in it."""
    tokens = [token for token in _TOKEN.findall(text) if any(map(str.isalnum, token))]
    if tokens and not may_be_title and re.match(r"[-+.\d]", tokens[0]):
        return False
    words_of_tokens = [
        [word for word in _WORD.findall(token) if word not in _NOT_WORDS and word not in defined]
        for token in tokens
    ]
    numbers = words_of_tokens.count([])
    if numbers == 0:
        return True
    if may_be_title and any(len(word) > 1 or word == "c" for word in words_of_tokens[0]):
        return True
    has_long_word = any(len(word) > 2 for words in words_of_tokens for word in words)
    return has_long_word and 2 * numbers <= len(words_of_tokens)
