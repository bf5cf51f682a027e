"""Turns the names on a command line into streams of bytes."""

import os
import select
import stat
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from streamsketch._decode.files.blocks import BLOCK_BYTES
from streamsketch._errors import StreamsketchError, UsageError

_LOOK_AHEAD_BYTES = 4096
_GATHER_S = 0.02
_SILENCE_S = 0.1
_BOOKKEEPING = ("_SUCCESS", "_metadata", "_common_metadata", "_temporary", "_delta_log", "_spark_metadata")
_NOT_EVENTS = (".toml", ".md", ".crc", ".db", ".db-wal", ".db-shm", ".db-journal", ".sqlite")


class InputFile(NamedTuple):
    name: str
    path: Path | None
    """None for standard input."""
    size_bytes: int | None
    """None for a pipe, which can be read only once and may never end."""

    @property
    def is_live(self) -> bool:
        return self.size_bytes is None

    def pieces(self, on_read: Callable[[int], object]) -> Iterator[bytes]:
        """`on_read` is told each piece's size, and 0 now and then while a pipe is silent."""
        with open(self.path or 0, "rb", buffering=0, closefd=self.path is not None) as file:
            while piece := _gather(file.fileno(), on_read) if self.is_live else _read_lines(file):
                on_read(len(piece))
                yield piece


def find_sources(names: Iterable[str], ours: Iterable[Path] = ()) -> list[InputFile]:
    """Folders are read to any depth, in order of name, without the files in `ours`, which the run itself uses."""
    left_out = {f"{path.resolve()}{suffix}" for path in ours for suffix in ("", "-wal", "-shm", "-journal")}
    sources = []
    for name in names:
        if name == "-":
            sources.append(InputFile("standard input", None, None))
        elif Path(name).is_dir():
            paths = [path for path in _walk(Path(name)) if str(path.resolve()) not in left_out]
            if not paths:
                raise StreamsketchError(f"{name}: the folder holds no files of events")
            sources += map(_source, paths)
        elif str(Path(name).resolve()) in left_out:
            raise UsageError(f"{name}: is named both as a file of events and as the config, the store or --rejects")
        else:
            sources.append(_source(Path(name)))
    return sources


def _source(path: Path) -> InputFile:
    status = path.stat()
    name = os.fsencode(path).decode(errors="replace")
    return InputFile(name, path, status.st_size if stat.S_ISREG(status.st_mode) else None)


def _walk(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or path.name in _BOOKKEEPING:
            continue
        # A link to a folder could lead back here.
        if path.is_dir() and not path.is_symlink():
            yield from _walk(path)
        elif path.is_file() and not path.name.lower().endswith(_NOT_EVENTS):
            yield path


def _read_lines(file: BinaryIO) -> bytes:
    """Ends at a line end if one is near, which saves joining the halves of a line, and with them a whole copy."""
    beyond = os.pread(file.fileno(), _LOOK_AHEAD_BYTES, file.tell() + BLOCK_BYTES)
    return file.read(BLOCK_BYTES + beyond.find(b"\n") + 1)


def _gather(descriptor: int, on_read: Callable[[int], object]) -> bytes:
    """Waits for something, then takes what follows closely: large pieces from a fast pipe, prompt ones from a slow."""
    while not select.select([descriptor], [], [], _SILENCE_S)[0]:
        on_read(0)
    parts, room = [], BLOCK_BYTES
    deadline = time.monotonic() + _GATHER_S
    while room and (part := os.read(descriptor, room)):
        parts.append(part)
        room -= len(part)
        if (wait_s := deadline - time.monotonic()) < 0 or not select.select([descriptor], [], [], wait_s)[0]:
            break
    return b"".join(parts)
