"""Text files that hold one table of numbers: a grid, a matrix or a vector."""

import re
from dataclasses import dataclass
from itertools import pairwise, takewhile, zip_longest
from pathlib import Path

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.records.text.rows import Row, Text, read_text
from rbwave.records.text.table import Table, is_comment, sample_rows

#: The bytes that are counted at once. They fit a processor's cache.
_BLOCK = 2**18
#: A cell that starts with a letter, but stands for a missing value.
_MISSING = re.compile(r"nan|inf(inity)?|n/?a|null|none", re.IGNORECASE)


@dataclass(frozen=True)
class NumberTable:
    """The numbers of a text file, with what stands above and around them."""

    #: The shape is (row, column), and an empty cell is NaN.
    values: Array
    #: There is one for each column, or none if the table has no header.
    titles: list[str]
    #: The lines above the table that start with one asterisk, as Abaqus's keywords do.
    keywords: list[str]
    #: Whether the last column and the last row are empty. They are not among the ``values``.
    empty_column: bool
    empty_row: bool


def _ascii_codes(block: bytes) -> Array:
    """Return a byte for each character of numbers in UTF-8, or in UTF-16 or UTF-32 of either byte order."""
    codes = np.frombuffer(block, np.uint8)
    while len(codes) > 1 and 3 * np.count_nonzero(codes) < 2 * len(codes):
        pairs = codes[: len(codes) // 2 * 2].view(np.uint16)
        codes = (pairs | pairs >> 8).astype(np.uint8)
    return codes


def _has_more_values(path: Path, limit: int) -> bool:
    """Count the digits that end a cell, which is far faster than reading the numbers."""
    size = path.stat().st_size
    if size < 2 * limit:
        return False
    with path.open("rb") as stream:
        stream.seek(size // 2)
        sample = stream.read(_BLOCK).replace(b"\0", b"")
        # A comma comes last, since it may be a decimal mark.
        separator = next((mark for mark in b';\t|"' if mark in sample), None)
        separator = separator or ord(" " if re.search(rb"\d +[-+.\d]", sample) else ",")
        stream.seek(0)
        count = 0
        while count <= limit and (block := stream.read(_BLOCK)):
            codes = _ascii_codes(block)
            digits = codes[:-1] - np.uint8(ord("0")) < 10
            ends = (codes[1:] == separator) | (codes[1:] <= ord("\r"))
            count += int(np.count_nonzero(digits & ends))
    return count > limit


def _is_note(row: Row) -> bool:
    return is_comment(row) or row.cells[0].startswith(("%", "*"))


def _is_word(cell: str) -> bool:
    return cell.lstrip("([")[:1].isalpha() and not _MISSING.fullmatch(cell)


def _is_header(row: Row) -> bool:
    return all(_is_word(cell) for cell in row.cells if cell)


def _empty_cells(text: Text, lines: Array) -> tuple[bool, bool]:
    """Return whether the last column and the last row are empty. Any other empty row is refused.

    The table reader drops both, since they mean nothing in a recording. ``lines`` are the numbers of those it read.
    """
    mark = "" if text.separator == " " else text.separator
    first = int(lines[0])
    last = int(lines[-1])
    has_gaps = last - first >= len(lines)
    column = False
    for start, block in text.blocks():
        for number, line in enumerate(block.split("\n"), start):
            if first < number < last and not has_gaps:
                continue
            content = line.strip(" ")
            if number == first:
                column = bool(mark) and content.removesuffix('""').endswith(mark)
            if number > first and content and not content.strip(f'{mark}" '):
                if number > last:
                    return column, True
                raise InputError(f"{text.label}: line {number} has only empty cells; fill them in, or delete the line")
    return column, False


def read_numbers(path: Path, limit: int) -> NumberTable:
    """Read a table of at most ``limit`` numbers, in any spelling that a recording may have."""
    too_many = InputError(f"{path}: has more than {limit:,} values; thin it")
    try:
        if _has_more_values(path, limit):
            raise too_many
    except OSError as error:
        raise InputError(f"{path}: cannot read ({error.strerror}); allow reading it") from None
    text = read_text(path, 2)
    top = list(takewhile(lambda row: _is_note(row) or _is_header(row), text.rows))
    rows = sample_rows(text.rows[len(top) :], None)
    if not rows:
        raise InputError(f"{path}: holds no array of numbers; write the values, with one row on each line")
    if any(re.match(r"# ?name:.*# ?type:", " ".join(one.cells + other.cells)) for one, other in pairwise(top)):
        raise InputError(f"{path}: is in Octave's text format, which may hold several arrays; save it with -v7")
    width = max(len(row.cells) for row in rows)
    headers = [row.cells for row in top if not _is_note(row) and len(row.cells) >= width]
    # A second row of the header gives units.
    titles = [" ".join(cells).strip() for cells in zip_longest(*headers, fillvalue="")]
    has_spare_title = len(titles) > width
    while titles and width > 1 and all(_is_word(row.cell(width - 1)) for row in rows):
        width -= 1
    lines, columns = Table(text, None, rows, width).numbers(range(width))
    if len(lines) * width > limit:
        raise too_many
    keywords = [
        " ".join(" ".join(row.cells).upper().replace(",", " ").split())
        for row in top
        if re.match(r"\*\w", row.cells[0])
    ]
    empty_column, empty_row = _empty_cells(text, lines)
    return NumberTable(np.transpose(columns), titles[:width], keywords, empty_column or has_spare_title, empty_row)
