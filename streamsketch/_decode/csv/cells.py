"""Untyped cells, as CSV holds them."""

from typing import NamedTuple

CELLS_HEADER = "streamsketch-cells"
"""A Kafka header that marks the strings of a JSON event as cells. Its value is their decimal mark, "." or ","."""


class Dialect(NamedTuple):
    delimiter: str = ","
    """One ASCII character."""
    decimal_comma: bool = False


class Cell(NamedTuple):
    text: str
    """Without its outer spaces and tabs."""
    decimal_comma: bool

    def __str__(self) -> str:
        return repr(self.text)
