"""Standard error while files are read: a progress bar on a terminal, and messages that do not tear it."""

import os
import sys
from types import TracebackType
from typing import Self

from streamsketch_agents._files.sources import InputFile
from streamsketch_agents._printable import printable


class Console:
    def __init__(self, sources: list[InputFile]) -> None:
        self._bar = None
        if sys.stderr.isatty():
            from tqdm import tqdm  # Slow to import.

            sizes = [source.size_bytes for source in sources if source.size_bytes is not None]
            total = sum(sizes) if len(sizes) == len(sources) else None
            # tqdm draws nothing on a terminal that does not know its size, as in a container.
            has_size = all(os.get_terminal_size(sys.stderr.fileno()))
            self._bar = tqdm(
                total=total, unit="B", unit_scale=True, leave=False, ncols=80, nrows=24, dynamic_ncols=has_size
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        if self._bar is not None:
            self._bar.close()

    def begin(self, source: InputFile) -> None:
        if self._bar is not None:
            self._bar.set_description(printable(source.name)[-40:])

    def advance(self, size_bytes: int) -> None:
        if self._bar is not None:
            self._bar.update(size_bytes)

    def say(self, *lines: str) -> None:
        text = "\n".join(map(printable, lines))
        if self._bar is not None:
            self._bar.write(text, file=sys.stderr)
        else:
            print(text, file=sys.stderr)
