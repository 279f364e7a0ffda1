"""From the bytes of a tableau file to text with plain digits, signs, spaces and line ends."""

import codecs
import re
import unicodedata

MAX_BYTES = 1_000_000

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY_FORMATS = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF": "a PDF document",
    b"\x93NUMPY": "a NumPy array",
}
# Not NFKC: that would silently turn 3² into 32.
_PLAIN_CHARACTERS: dict[int, str] = {
    **{code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)},  # full-width forms
    **dict.fromkeys(map(ord, "−‐‑‒–—―﹣"), "-"),
    **dict.fromkeys(map(ord, "⁄∕"), "/"),
    **dict.fromkeys(map(ord, "“”„"), '"'),
    **dict.fromkeys(map(ord, "│┃║¦∣"), "|"),
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\x1a"), ""),
    **dict.fromkeys(map(ord, "\f\v\x85\u2028\u2029"), "\n"),
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")


def decode(data: bytes) -> str:
    if len(data) > MAX_BYTES:
        raise ValueError(f"the file is larger than the limit of {MAX_BYTES:,} bytes")
    for signature, kind in _BINARY_FORMATS.items():
        if data.startswith(signature):
            raise ValueError(f"the file is {kind}; save the tableau as CSV, text or JSON")
    text = re.sub(r"\r+\n|\r", "\n", _to_unicode(data)).translate(_PLAIN_CHARACTERS)
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise ValueError(
            f"line {line}: found the control character {control[0]!r}, so this is not a text "
            "file; save the tableau as CSV, text or JSON"
        )
    return text if text.isascii() else "".join(map(_plain_space, text))


def _plain_space(character: str) -> str:
    return " " if unicodedata.category(character) == "Zs" else character


def _to_unicode(data: bytes) -> str:
    encoding = _wide_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise ValueError(
                f"the file begins as {encoding.upper()} but is cut short or is not text; "
                "save it as UTF-8"
            ) from None
    # Numbers are ASCII in every legacy code page, and the Windows pages agree on the dashes.
    # A wrong guess can garble a title, or make an entry unreadable, but cannot change a number.
    return data.decode("cp1252", errors="replace")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, mostly-ASCII text shows its byte order by where the zero bytes fall.
    zeros = [data[offset::4].count(0) > len(data) / 8 for offset in range(4)]
    return {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }.get(tuple(zeros))  # type: ignore[arg-type]
