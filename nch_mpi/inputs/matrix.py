"""Tables of numbers in text files, as people and spreadsheets write them."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path

from nch_mpi.base.errors import InputError
from nch_mpi.inputs.text import encoding_of

_SAMPLE_LINES = 50
_MOST_LINE_CHARACTERS = 10_000_000
_FILLERS = ",;| \t\x1a"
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
    bare = ((n, re.split("[#%]", line, maxsplit=1)[0].strip()) for n, line in enumerate(lines, 1))
    content = ((number, line) for number, line in bare if line.strip(_FILLERS + '"'))
    sample = list(islice(content, _SAMPLE_LINES))
    separator = _separator([line for _, line in sample])
    width = None
    for number, line in chain(sample, content):
        cells = _cells(line.strip(_FILLERS), separator)
        row = [_number(cell) for cell in cells]
        if width is None and _is_heading(cells[0]):
            continue
        if None in row:
            cell = cells[row.index(None)]
            problem = "is complex" if re.fullmatch(r".*\d[ij]\)?", cell) else "is not a number"
            raise InputError(f"{path}, line {number}: {cell[:40]!r} {problem}")
        if len(row) != (width := width or len(row)):
            raise InputError(f"{path}, line {number}: has {len(row)} values, not {width}")
        yield [value for value in row if value is not None]
    if width is None:
        raise InputError(f"{path} holds no numbers")


def _separator(lines: list[str]) -> str | None:
    """Where semicolons, tabs or spaces part the cells, a comma is a decimal point."""
    last = lines[-1].strip(_FILLERS) if lines else ""
    if ";" in last:
        return ";"
    if "|" in last:
        return "|"
    if re.search(r'\d"?\s+"?[-+.\d\N{MINUS SIGN}]', last):
        return None
    return "," if "," in last else None


def _cells(line: str, separator: str | None) -> list[str]:
    cells = line.split(separator)
    if separator and '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip().strip("\"'") for cell in cells]


def _is_heading(first_cell: str) -> bool:
    return _number(first_cell) is None and not re.match(
        r"[-+(]*\.?\d[\d.,e+-]*[ij]?\)?$", first_cell
    )


def _number(cell: str) -> float | None:
    try:
        return float(cell.translate(_SPELLINGS))
    except ValueError:
        return None
