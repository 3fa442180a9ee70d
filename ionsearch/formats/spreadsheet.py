"""Small tables that people write in a spreadsheet."""

import csv
import io
import math
import re
from collections.abc import Iterator
from pathlib import Path

from ionsearch.core.errors import InputError
from ionsearch.formats.text import excerpt, read_text

Row = tuple[int, list[str]]  # its line, and a cell for each heading


def read_rows(path: Path) -> tuple[list[str], list[Row]]:
    """The headings, and each row that is not blank. A title, comments and Excel's sep= may come first."""
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError("is a workbook; save it as CSV or as tab-separated text", path)
    lines = read_text(path).split("\n")
    skipped = next((number for number, line in enumerate(lines) if _may_be_headings(line)), 0)
    records = list(_records(lines[skipped:], skipped, path))
    _, headings = records[0] if records else (0, [])
    while headings and not headings[-1]:
        headings.pop()
    for line_number, cells in records[1:]:
        if any(cells[len(headings) :]):
            raise InputError(f"has {len(cells)} cells under {len(headings)} headings", path, line_number)
    rows = [(number, (cells + [""] * len(headings))[: len(headings)]) for number, cells in records[1:]]
    return headings, [row for row in rows if row[1] != headings]


def amount_in(cell: str, path: Path, line: int) -> float:
    """A number of 0 or more, such as 1,5 or 1.5%. An empty cell is 0."""
    try:
        if 0 <= (amount := float(cell.removesuffix("%").replace(",", ".") or 0)) < math.inf:
            return amount
    except ValueError:
        if cell.upper() in ("-", "NA", "N/A"):
            return 0.0
    raise InputError(f"{excerpt(cell)} is not a number of 0 or more", path, line)


def _may_be_headings(line: str) -> bool:
    cells = [cell for cell in re.split("[\t,;]", line) if cell.strip(' "')]
    return len(cells) > 1 and not re.match('"?(#|sep=)', line)


def _records(lines: list[str], skipped: int, path: Path) -> Iterator[Row]:
    delimiter = max("\t,;", key=lines[0].count)
    rows = csv.reader(io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for row in rows:
            if any(cells := [cell.strip() for cell in row]):
                yield skipped + rows.line_num, cells
    except csv.Error as error:
        raise InputError(f"is not a table ({error})", path, skipped + rows.line_num) from None
