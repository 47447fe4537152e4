"""Splits text into a title, a header and series of cells, whatever the separator and the orientation."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice, zip_longest

from ecgderive_plugins.readers.common.limits import MAX_CHANNELS, require_size
from ecgderive_plugins.readers.text.cells import is_missing, is_number
from ecgderive_plugins.readers.text.labels import is_unit, label_of
from ecgderive_schemas import UnusableEcg

_LINE = re.compile(r"([^\r\n]*)(?:\r*\n|\r|\Z)")
_SEPARATORS = "\t;|, "
"""In order of preference. The space stands for any run of white space."""
_OTHER_SEPARATOR = re.compile(r"""(?<=[0-9"])[^\w\s.,;|"'+−-](?=[-−0-9"])""")
_WORDS = re.compile(
    r""""[^"]*"|'[^']*'|(?:(?i:lead|ecg|ekg|elapsed)\s)?\S+(?:\s+[(\[][^)\]]{0,40}[)\]]){0,2}"""
)
_COMMENT = re.compile(r"\s*(?:#(?!N[/VU]|[¡¿]?[A-ZÀ-ÞА-Я/0]{3,}[!?]|#+[,;\t])|//|%)\s*")
"""Not a spreadsheet's error in the first column, such as #DIV/0!: dropping that line would shift the rest."""
_MAX_TITLE_LINES = 1000
_PROBED_LINES, _PROBED_CHARACTERS = 20, 2000
_LONG_LINE = 1_000_000
_MAX_LINES_WITHOUT_NUMBERS = 100_000
_ROWS_AT_ONCE = 4096
_ENOUGH_NUMBERS = 8
_MIN_NUMBERS = 3
"""In a line of samples: the fewest leads that can be derived from are X, Y and Z."""

Row = tuple[int, list[str]]
"""A line's number and its cells."""


@dataclass
class Block:
    """Consecutive cells of one series, with the number of the line of each."""

    series: int
    cells: list[str]
    lines: list[int]


@dataclass
class Table:
    title: list[str]
    """The lines above the samples, but for the header."""
    headings: list[str]
    """One for each series; empty where it has none."""
    blocks: Iterator[list[Block]]
    in_rows: bool


def table_in(text: str) -> Table:
    lines = ((number, found[1]) for number, found in enumerate(_LINE.finditer(text), 1) if found[1].strip())
    top = list(islice(lines, _MAX_TITLE_LINES))
    probed = [line[:_PROBED_CHARACTERS] for _, line in top[-_PROBED_LINES:]]
    others = Counter(_OTHER_SEPARATOR.findall("\n".join(probed))).most_common(1)
    counts = {
        each: [sum(map(is_number, _cells(line, each))) for line in probed]
        for each in (*_SEPARATORS, *(mark for mark, _ in others))
    }
    separator = max(counts, key=lambda each: sum(counts[each]))
    least = min(max(max(counts[separator], default=0) // 2, _MIN_NUMBERS), _ENOUGH_NUMBERS)
    start = next((at for at, (_, line) in enumerate(top) if _holds_samples(line, separator, least)), None)
    if start is None:
        raise UnusableEcg("the text has no lines of 3 or more numbers; deriving needs I, II and V1-V6")
    title = [line for _, line in top[:start]]
    body = (each for each in chain(top[start:], lines) if not _COMMENT.match(each[1]))
    if (
        len(top) - start <= MAX_CHANNELS
        and len(_cells(top[start][1], separator)) > len(top) - start + _PROBED_LINES
    ):
        return _by_rows(title, list(body), separator)
    return _by_columns(title, _rows(body, separator), separator)


def _rows(lines: Iterator[tuple[int, str]], separator: str) -> Iterator[Row]:
    for number, line in lines:
        if len(cells := _cells(line, separator)) > MAX_CHANNELS:
            require_size(len(cells := _trimmed(cells)), 0)
        yield number, cells


def _cells(line: str, separator: str) -> list[str]:
    if len(line) > _LONG_LINE:
        require_size(_ENOUGH_NUMBERS, line.count(separator))  # before each cell becomes an object
    if separator == " ":
        return line.replace('"', "").split()
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        raise UnusableEcg("a quoted cell is never closed; save the file again") from None


def _holds_samples(line: str, separator: str, least: int) -> bool:
    cells = _cells(line[:_PROBED_CHARACTERS], separator)
    numbers = sum(map(is_number, cells))
    gaps = sum(map(is_missing, cells)) if cells and is_number(cells[0]) else 0
    return (
        numbers + gaps >= least and 2 * (numbers + gaps) > len(_trimmed(cells)) and not _COMMENT.match(line)
    )


def _trimmed(cells: list[str]) -> list[str]:
    """Returns the cells without the empty ones at the end."""
    return cells[: next((at for at in range(len(cells), 0, -1) if cells[at - 1].strip()), 0)]


def _are_positions(cells: list[str]) -> bool:
    """Whether the cells count from 0 or 1, as the headings that pandas gives to unnamed series."""
    counted = [each.strip() for each in cells if each.strip()][:_ROWS_AT_ONCE]
    return any(counted == [str(at + first) for at in range(len(counted))] for first in (0, 1))


def _by_rows(title: list[str], lines: list[tuple[int, str]], separator: str) -> Table:
    def split(line: str) -> tuple[str, list[str]]:
        cells = _cells(line, separator)
        named = next((at for at, each in enumerate(cells) if is_number(each) or is_missing(each)), len(cells))
        return " ".join(cells[:named]), cells[named:]

    starts = [split(line[:_PROBED_CHARACTERS]) for _, line in lines]
    kept = [
        (line, heading)
        for line, (heading, cells) in zip(lines, starts, strict=True)
        if _trimmed(cells)
        and (label_of(heading, quietly=True).kind == "time" or not _are_positions(cells[:-1]))
    ]

    def blocks() -> Iterator[list[Block]]:
        for series, ((number, line), _) in enumerate(kept):
            cells = _trimmed(split(line)[1])
            require_size(len(kept), len(cells))
            yield [Block(series, cells, [number] * len(cells))]

    return Table(title, [heading for _, heading in kept], blocks(), in_rows=True)


def _by_columns(title: list[str], rows: Iterator[Row], separator: str) -> Table:
    first = list(islice(rows, _ROWS_AT_ONCE))
    first = first[_are_positions(first[0][1]) :]
    widths = Counter(len(cells) for _, cells in first)
    width = max(widths, key=widths.__getitem__, default=0)
    used = max((len(_trimmed(cells)) for _, cells in first if len(cells) == width), default=0)
    require_size(used, 0)
    headings = _headings(title, separator, used, width, [cells[0] for _, cells in first if cells])

    def blocks() -> Iterator[list[Block]]:
        is_timed = any(label_of(each, quietly=True).kind in ("time", "position") for each in headings)
        sample_rows, count = _sample_rows(chain(first, rows), len(headings), is_timed), 0
        while chunk := list(islice(sample_rows, _ROWS_AT_ONCE)):
            require_size(len(headings), count := count + len(chunk))
            lines = [number for number, _ in chunk]
            columns = zip(*(cells for _, cells in chunk), strict=False)
            yield [Block(at, list(cells), lines) for at, cells in enumerate(islice(columns, len(headings)))]

    return Table(title, headings, blocks(), in_rows=False)


def _headings(title: list[str], separator: str, used: int, width: int, first_column: list[str]) -> list[str]:
    """Removes the header from `title`, and returns each column's heading with the unit below it."""

    def split(line: str) -> list[str]:
        line = line[found.end() :] if (found := _COMMENT.match(line)) else line
        cells = _WORDS.findall(line[:_PROBED_CHARACTERS]) if separator == " " else _cells(line, separator)
        return [each.strip(" \t\"'") for each in _trimmed(cells)][: MAX_CHANNELS + 1]

    rows = [split(line) for line in title[-_PROBED_LINES:]]
    leads = [sum(bool(label_of(each, quietly=True).lead) for each in row) for row in rows]
    fitting = [at for at, row in enumerate(rows) if leads[at] > 1 or len(row) == used]
    if not fitting:
        return [""] * used
    at = max(fitting, key=lambda each: (leads[each], -sum(map(is_unit, rows[each])), each))
    names = rows[at]
    units = next(
        (row for row in rows[at + 1 :] + rows[:at][-1:] if sum(map(is_unit, row)) >= _MIN_NUMBERS), []
    )
    del title[at - len(rows)]
    if len(names) == used - 1 and _are_positions(first_column):
        names = ["", *names]  # R writes no heading over its row numbers
    if not used <= len(names) <= width or (units and separator == " " and len(units) != len(names)):
        raise UnusableEcg(
            f"the header has {len(names)} headings, but the lines below it have {used} values; "
            "give each column a heading, and do not use the comma as both separator and decimal mark"
        )
    if len({each for each in names if each}) == used and names[-1] == f"V{used}" and "I" not in names:
        names = [re.sub(r"^V[0-9]+$", "", each) for each in names]  # R's names for unnamed columns
    return [
        f"{name} ({unit.strip('()[]')})" if is_unit(unit) else name
        for name, unit in zip_longest(names, units[: len(names)], fillvalue="")
    ]


def _sample_rows(rows: Iterator[Row], width: int, is_timed: bool) -> Iterator[Row]:
    """Yields the rows of samples. Text may follow the last.

    Between them, a row of empty cells is a missing sample, unless a column of times can tell.
    """
    held: list[Row] = []
    for number, cells in rows:
        if not (cells and is_number(cells[-1])) and not any(map(is_number, cells)):
            if len(held) > _MAX_LINES_WITHOUT_NUMBERS:
                raise UnusableEcg(f"from line {held[0][0]} on it has no numbers; remove those lines")
            if not is_timed or _trimmed(cells):
                held.append((number, cells))
            continue
        for line, each in (*held, (number, cells)):
            if len(each) != width and not len(_trimmed(each)) <= width < len(each):
                raise UnusableEcg(
                    f"line {line} has {len(each)} values, not {width}, so the file is truncated or damaged; "
                    "save it again"
                )
            yield line, each
        held.clear()
