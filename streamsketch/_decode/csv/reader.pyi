from collections.abc import Sequence

from streamsketch._decode.csv.cells import Dialect
from streamsketch._decode.rows import Rows

def cells_by_row(block: bytes, dialect: Dialect) -> list[tuple[int, bytes, list[bytes] | None]]:
    """Each row's first line (from 0), its bytes, and its trimmed cells, or None if a quote in it never closes."""

def fold_rows(
    rows: Rows,
    block: bytes,
    dialect: Dialect,
    columns: Sequence[tuple[int, int]],
    width: int,
    max_event_bytes: int,
    line: int,
    now_ms: int,
) -> list[tuple[int, bytes]]:
    """Returns the line and bytes of each row that is left to the full rules."""
