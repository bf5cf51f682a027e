"""What a file's blocks hold, and so how the operator must be given them."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import orjson

from streamsketch._decode.files.csv_records import split_rows


class TableFormat(NamedTuple):
    header: tuple[str, ...]
    delimiter: str
    decimal_comma: bool


class FileFormat(NamedTuple):
    name: str
    unit: str = "line"
    """What a block's `first_line` counts."""
    table: TableFormat | None = None
    """Without one, the operator is given JSON Lines."""
    rewrite: Callable[[bytes], bytes] = bytes
    """Turns a block's data into CSV or JSON Lines, line for line."""

    def events(self, data: bytes) -> Iterator[dict[str, Any]]:
        """The events of a block that can be read, as Python objects: for samples, not for counting."""
        text = self.rewrite(data).decode(errors="replace")
        if self.table:
            for row in split_rows(text, self.table.delimiter):
                if any(cells := [cell.strip() for cell in row]):
                    yield dict(zip(self.table.header, cells, strict=False))
            return
        for line in text.split("\n"):
            with suppress(orjson.JSONDecodeError):
                if isinstance(event := orjson.loads(line), dict):
                    yield event


def leaves(event: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Each value that is not an object, under its dotted path. A list gives each of its items."""
    pending: list[tuple[str, Any]] = list(reversed(event.items()))
    while pending:
        path, value = pending.pop()
        if isinstance(value, dict) and value:
            pending += [(f"{path}.{name}", inner) for name, inner in reversed(value.items())]
        elif isinstance(value, list) and value:
            pending += [(path, inner) for inner in reversed(value)]
        else:
            yield path, value
