"""Decode text as editors and spreadsheets save it."""

import codecs
import re

# The mark of UTF-32 LE starts with that of UTF-16 LE, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(data: bytes) -> str:
    """Return the encoding that a byte-order mark declares, else UTF-8."""
    return next((encoding for mark, encoding in _MARKS if data.startswith(mark)), "utf-8")


def plain_lines(text: str) -> str:
    """Strip a byte-order mark, and end every line with a line feed alone."""
    return re.sub(r"\r*\n|\r", "\n", text.lstrip("\ufeff"))
