"""Tables of numbers in text files, as people and spreadsheets write them."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path

from nch_mpi.errors import InputError
from nch_mpi.io.text import encoding_of

_SAMPLE_LINES = 50
_MOST_LINE_CHARACTERS = 10_000_000
_FILLERS = ",;| \t\x1a"
# A spreadsheet's error, such as #N/A, is no comment: its row must not vanish.
_COMMENT = re.compile(r"%|#(?!N/A|[A-Z/0]+[!?])")
# Fortran's exponents and a typeset minus; and Python's 1_000 is not to pass for a number.
_SPELLINGS = str.maketrans({"d": "e", "D": "e", ",": ".", "\N{MINUS SIGN}": "-", "_": "?"})


def numeric_rows(path: Path) -> Iterator[list[float]]:
    """One row at a time. Titles and a header may come first; blank lines and comments anywhere."""
    try:
        with path.open("rb") as raw:
            encoding = encoding_of(raw.read(1 << 16))
        with path.open(encoding=encoding, errors="replace") as file:
            yield from _parse(iter(lambda: file.readline(_MOST_LINE_CHARACTERS), ""), path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _parse(lines: Iterable[str], path: Path) -> Iterator[list[float]]:
    bare = ((n, _COMMENT.split(line, maxsplit=1)[0].strip()) for n, line in enumerate(lines, 1))
    content = ((number, line) for number, line in bare if line.strip(_FILLERS + '"'))
    sample = list(islice(content, _SAMPLE_LINES))
    last = next((line for _, line in reversed(sample) if re.search(r"\d", line)), "")
    separator = _separator(last.strip(_FILLERS))
    usual_width, width = len(_cells(last, separator)), None
    for number, line in chain(sample, content):
        cells = _cells(line, separator)
        row = [_number(cell) for cell in cells]
        if width is None and _is_heading(cells, usual_width):
            continue
        if None in row:
            cell = cells[row.index(None)]
            problem = "is complex" if re.fullmatch(r".*\d[ij]\)?", cell) else "is not a number"
            raise InputError(f"{path}, line {number}: {cell[:40]!r} {problem}")
        if len(row) != (width := width or len(row)):
            raise InputError(
                f"{path}, line {number}: has {len(row)} values, not {width} as the first row has"
            )
        yield [value for value in row if value is not None]
    if width is None:
        raise InputError(f"{path} holds no numbers")


def _separator(line: str) -> str | None:
    """Where semicolons, tabs or spaces part the cells, a comma is a decimal point."""
    if ";" in line:
        return ";"
    if "|" in line:
        return "|"
    if re.search(r'\d"?\s+"?[-+.\d\N{MINUS SIGN}]', line):
        return None
    return "," if "," in line else None


def _cells(line: str, separator: str | None) -> list[str]:
    line = line.strip(_FILLERS)
    cells = line.split(separator)
    if separator and '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip().strip("\"'") for cell in cells]


def _is_heading(cells: list[str], usual_width: int) -> bool:
    """Unless it begins with a number, or is a row of numbers with its first cell spoilt."""
    first, *others = cells
    if _number(first) is not None or re.match(r"[-+(]*\.?\d[\d.,e+-]*[ij]?\)?$", first):
        return False
    return not others or len(cells) != usual_width or None in map(_number, others)


def _number(cell: str) -> float | None:
    try:
        return float(cell.translate(_SPELLINGS))
    except ValueError:
        return None
