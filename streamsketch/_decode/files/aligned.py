"""Rewrites columns that are lined up with spaces as CSV."""

import re
from itertools import pairwise

from streamsketch._decode.files.csv_records import split_rows

_WIDE_GAP = re.compile(r" {2,}")
_CELLS_SAMPLED = 100_000
_RULE = re.compile(r"(?=.*(?:--|==))[-=+ ]+")


def header_spellings(line: str) -> list[list[str]]:
    """Names may hold single spaces, or be parted by them."""
    return [_WIDE_GAP.split(line.strip()), next(split_rows(line.strip(), " "), [])]


class AlignedColumns:
    """Gaps part the cells where they can. A row with a blank cell, or narrow gaps, is cut where the sample lines up."""

    def __init__(self, header: str, names: list[str], sample: list[str]) -> None:
        self._width = len(names)
        rows = [line for line in sample if line.strip() and not _RULE.fullmatch(line)]
        self._cuts = _cuts(header, names, rows[: _CELLS_SAMPLED // max(len(names), 1)])

    def __call__(self, data: bytes) -> bytes:
        rows = map(self._cells, data.decode(errors="surrogateescape").split("\n"))
        return "\n".join(",".join(map(_quoted, cells)) for cells in rows).encode(errors="surrogateescape")

    def _cells(self, line: str) -> list[str]:
        if not line.strip() or _RULE.fullmatch(line):
            return []
        cells = _WIDE_GAP.split(line.strip())
        if len(cells) == self._width:
            return cells
        if self._cuts and not any(line[cut : cut + 1].strip() for cut in self._cuts):
            return [line[start:end].strip() for start, end in pairwise([0, *self._cuts, len(line)])]
        return next(split_rows(line.strip(), " "))


def _cuts(header: str, names: list[str], rows: list[str]) -> list[int]:
    """Between each two names, an offset that is blank in every row. Empty when the rows do not line up."""
    spans, end = [], 0
    for name in names:
        start = header.find(name, end)
        end = start + len(name)
        spans.append((start, end))
    starts = sum(row[start : start + 1] > " " >= row[start - 1 : start] for row in rows for start, _ in spans)
    ends = sum(row[end - 1 : end] > " " >= row[end : end + 1] for row in rows for _, end in spans)
    cuts = []
    for (_, left), (right, _) in pairwise(spans):
        taken = {left + word.start() for row in rows for word in re.finditer(r"\S", row[left:right])}
        gaps = re.finditer(" +", "".join("x" if offset in taken else " " for offset in range(left, right)))
        # The widest gap parts the columns, and a narrower one the words of a cell, such as a date and its time.
        # Among equals, it is the one on the side where the cells line up with their names.
        best = max(gaps, key=lambda gap: (len(gap[0]), gap.start() if starts >= ends else -gap.start()), default=None)
        if best is None:
            return []
        cuts.append(left + best.end() - 1)
    return cuts


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if "," in cell or '"' in cell else cell
