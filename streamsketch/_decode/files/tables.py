"""Finds a table's header and delimiter under any title rows, and the decimal mark of its numbers."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import accumulate
from typing import NamedTuple

from streamsketch._decode.files.aligned import header_spellings
from streamsketch._decode.files.csv_records import split_rows
from streamsketch._errors import FormatError

_DELIMITERS = ",;\t| "
_LINES_SEARCHED = 100
_TEXT_SEARCHED = 100_000
_MAX_COLUMNS = 50_000
_NUMBER = re.compile(r"[-+]?[0-9][0-9.,]*(?:[eE][-+]?[0-9]+)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_WITH_MARK = {
    ".": re.compile(r"[-+]?(?:[0-9]+|[0-9]{1,3}(?:,[0-9]{3})+)\.[0-9]+(?:[eE][-+]?[0-9]+)?"),
    ",": re.compile(r"[-+]?(?:[0-9]+|[0-9]{1,3}(?:\.[0-9]{3})+),[0-9]+(?:[eE][-+]?[0-9]+)?"),
}


class HeaderRow(NamedTuple):
    first_index: int
    line_count: int
    """More than one when a name holds a line break."""
    delimiter: str
    names: list[str]


def find_header(lines: list[str], fields: Collection[str], delimiter: str | None) -> HeaderRow:
    """The row that names most of `fields`; among equals, the first full row that is as wide as those below it."""
    if not delimiter and (declared := re.fullmatch(r'"?sep=([\t!#-~])"?', lines[0].strip(" "), re.IGNORECASE)):
        delimiter = declared[1]
    wanted = {plain_name(field) for field in fields}
    # In a very wide table, a few lines have to do.
    starts = accumulate(map(len, lines[:_LINES_SEARCHED]), initial=0)
    lines = [line for line, start in zip(lines[:_LINES_SEARCHED], starts, strict=False) if start < _TEXT_SEARCHED]

    def scored() -> Iterator[tuple[tuple[int, ...], HeaderRow]]:
        for mark in delimiter or _DELIMITERS:
            rows = list(_rows(lines, mark))
            widths = Counter(len(row.names) for row in rows if any(row.names))
            usual = {width for width, count in widths.items() if width > 1 and 2 * count >= max(widths.values())}
            fullest = max((_filled(row) for row in rows if len(row.names) in usual), default=0)
            for row in rows:
                named = [name for name in row.names[:_MAX_COLUMNS] if name]
                matches = len(wanted & set(map(plain_name, named)))
                is_full = len(row.names) in usual and 5 * _filled(row) >= 4 * fullest
                merit = (matches, bool(named), is_full, mark != " ", -row.first_index, len(named))
                yield merit, row

    header = max(scored(), key=lambda entry: entry[0])[1]
    if len(header.names) > _MAX_COLUMNS:
        raise FormatError(f"has more than {_MAX_COLUMNS:,} columns; cut out those that are not needed")
    return header


def plain_name(name: str) -> str:
    """What `CustomerID`, `customer_id` and ` Customer ID ` have in common."""
    return re.sub(r"[\s_\-\ufeff]+", "", unicodedata.normalize("NFKC", name).casefold())


def named_columns(names: list[str], rows: list[list[str]]) -> list[str]:
    """A column with no name is called by its number, unless it is only a delimiter at the end of each line."""
    width = len(names)
    while width > 1 and not names[width - 1] and not any("".join(row[width - 1 : width]).strip() for row in rows):
        width -= 1
    return [name or f"column {number}" for number, name in enumerate(names[:width], 1)]


def spelled_as(names: list[str], fields: Collection[str]) -> tuple[str, ...]:
    """The header with the config's own spelling for each column that it uses. An exact match comes first."""
    spelled = list(names)
    for field in fields:
        columns = [index for index, name in enumerate(names) if name == field] or [
            index for index, name in enumerate(names) if plain_name(name) == plain_name(field) and name not in fields
        ]
        if len(columns) > 1:
            both = " and ".join(f'"{names[index]}" (column {index + 1})' for index in columns[:2])
            raise FormatError(f'the field "{field}" could be {both}; rename one of them')
        if columns:
            spelled[columns[0]] = field
    return tuple(spelled)


def decimal_mark(header: tuple[str, ...], rows: Iterable[list[str]], numeric: Collection[str], delimiter: str) -> str:
    """Judged by the columns that are read as numbers or, where those do not tell, by the others."""
    cells = [(name, cell.strip()) for row in rows for name, cell in zip(header, row, strict=False)]
    numbers = [(name, cell) for name, cell in cells if _NUMBER.fullmatch(cell)]
    used = [(name, cell) for name, cell in numbers if name in numeric]
    # In a file parted by commas, "3,5" in some other column is more likely a list.
    for evidence in (used, numbers if delimiter != "," else []):
        clear = [cell for _, cell in evidence if not _EITHER_WAY.fullmatch(cell)]
        votes = Counter(mark for cell in clear for mark, form in _WITH_MARK.items() if form.fullmatch(cell))
        if votes:
            return votes.most_common(1)[0][0]
    for name, cell in used:
        if _EITHER_WAY.fullmatch(cell) and ("," in cell or delimiter == ";"):
            raise FormatError(
                f'{name} has "{cell}", whose mark could part either decimals or thousands; '
                'set files.decimal to "." or ","'
            )
    return "," if delimiter == ";" else "."


def _filled(row: HeaderRow) -> int:
    # Dataframes give their first column no name.
    return 1 + sum(map(bool, row.names[1:]))


def _rows(lines: list[str], delimiter: str) -> Iterator[HeaderRow]:
    for index, line in enumerate(lines):
        if delimiter == " ":
            yield from (HeaderRow(index, 1, " ", names) for names in header_spellings(line))
            continue
        text = line if '"' not in line else "\n".join(lines[index : index + 10])
        cells = next(split_rows(text, delimiter), [])
        line_count = 1 + sum(cell.count("\n") for cell in cells)
        yield HeaderRow(index, line_count, delimiter, [cell.strip() for cell in cells])
