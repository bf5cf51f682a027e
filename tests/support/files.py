"""Reads bytes as the file commands do, with no operator behind."""

from streamsketch._config.files import Files
from streamsketch._decode.files.compression import decompressed
from streamsketch._decode.files.detection import detect
from streamsketch._decode.files.needs import Needs
from streamsketch._decode.files.text import Text


def in_pieces(data, size):
    return (data[start : start + size] for start in range(0, len(data), size))


def read(data, fields=(), numeric=(), piece_bytes=1 << 20, **settings):
    """The format and the blocks."""
    files = Files(**settings)
    text = Text(decompressed(in_pieces(data, piece_bytes), files.max_expansion), files.encoding)
    file_format, blocks = detect(iter(text), Needs(files, tuple(fields), tuple(numeric)), is_live=False)
    return file_format, list(blocks)


def events_of(data, *arguments, **options):
    file_format, blocks = read(data, *arguments, **options)
    return [event for block in blocks for event in file_format.events(block.data)]
