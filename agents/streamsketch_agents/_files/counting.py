"""Runs blocks through ingest operators on several threads. The kernel releases the GIL, so they use several cores."""

import os
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from types import TracebackType
from typing import Self

from streamsketch._config import Pipeline
from streamsketch._decode.csv.cells import Dialect
from streamsketch._decode.files.blocks import BLOCK_BYTES, Block
from streamsketch._decode.files.file_format import FileFormat
from streamsketch._ingest.operator import Drained, Ingest
from streamsketch_agents._clock import now_ms
from streamsketch_agents._heap import keep_freed_memory

_OPERATOR_BYTES = 48 << 20
# One thread reads and hashes for all, and cannot feed more than this many.
_USEFUL_THREADS = 16


def default_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _USEFUL_THREADS)


def feed(operator: Ingest, file_format: FileFormat, block: Block) -> None:
    data = file_format.rewrite(block.data)
    if table := file_format.table:
        operator.add_csv(data, table.header, Dialect(table.delimiter, table.decimal_comma), block.first_line, now_ms())
    else:
        operator.add_json_lines(data, block.first_line, now_ms())


class Counting:
    """Each thread has an operator of its own, and `on_drained` gets what they make, always on the caller's thread.

    Which thread takes which block does not show in a stored Theta sketch, since that depends on the set of ids alone.
    """

    def __init__(self, pipeline: Pipeline, threads: int, on_drained: Callable[[Drained], None]) -> None:
        keep_freed_memory(8 * BLOCK_BYTES)
        self._pipeline = pipeline
        self._threads = threads
        self._on_drained = on_drained
        self._pool = ThreadPoolExecutor(threads, "counting")
        self._running: deque[Future[Drained | None]] = deque()
        self._metrics = frozenset(pipeline.metrics)
        self._operators: dict[int, Ingest] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        self._pool.shutdown(cancel_futures=True)

    def add(self, file_format: FileFormat, block: Block, metrics: frozenset[str]) -> None:
        if metrics != self._metrics:
            self.flush()
            self._metrics, self._operators = metrics, {}
        if self._threads == 1:
            self._hand_over(self._count(file_format, block))
            return
        self._running.append(self._pool.submit(self._count, file_format, block))
        while len(self._running) > 2 * self._threads:
            self._hand_over(self._running.popleft().result())

    def flush(self) -> None:
        """Hands over everything that has been added."""
        while self._running:
            self._hand_over(self._running.popleft().result())
        for operator in self._operators.values():
            self._on_drained(operator.drain())

    def _count(self, file_format: FileFormat, block: Block) -> Drained | None:
        thread = threading.get_ident()
        if thread not in self._operators:
            self._operators[thread] = Ingest(self._pipeline.with_only(self._metrics), None)
        operator = self._operators[thread]
        feed(operator, file_format, block)
        return operator.drain() if operator.size_bytes > _OPERATOR_BYTES else None

    def _hand_over(self, drained: Drained | None) -> None:
        if drained:
            self._on_drained(drained)
