"""Tells which records of a file a store has not counted yet, metric by metric.

A file is known by its content. When the ledger has entries with the same first line, the file is first only hashed,
to find which of them it begins with. Then it is read again from the start, and what those cover is passed over.
"""

import struct
import tempfile
from collections.abc import Callable, Iterator
from itertools import chain
from typing import IO, NamedTuple

import xxhash

from streamsketch._decode.files.blocks import Block
from streamsketch._errors import StreamsketchError
from streamsketch_agents._files.reading import Reading
from streamsketch_agents._store.ledger import OPENING_BYTES, Entry, FileLedger

_SPOOL_HEADER = struct.Struct("QQ?")


class Portion(NamedTuple):
    block: Block
    metrics: frozenset[str]
    """Those that have yet to count it."""
    entry: Entry
    """What the ledger should say once it is counted."""


class _Hashes:
    """Of the records that have gone by."""

    def __init__(self) -> None:
        self.size_bytes = 0
        self.opening_hash: bytes | None = None
        self._hasher = xxhash.xxh3_128()

    @property
    def hash(self) -> bytes:
        return self._hasher.digest()

    def update(self, data: bytes | memoryview) -> None:
        if self.opening_hash is None and self.size_bytes + len(data) >= OPENING_BYTES:
            opening = self._hasher.copy()
            opening.update(data[: OPENING_BYTES - self.size_bytes])
            self.opening_hash = opening.digest()
        self._hasher.update(data)
        self.size_bytes += len(data)


class Deduplicator:
    def __init__(self, ledger: FileLedger, metrics: frozenset[str], again: bool, say: Callable[[str], None]) -> None:
        self._ledger = ledger
        self._metrics = metrics
        self._again = again
        self._say = say
        self.counted_bytes = dict.fromkeys(metrics, 0)
        """How much of the file's start each metric had counted before."""
        self.known_as: str | None = None
        """The name under which it did."""
        self.begins_with: list[bytes] = []
        """The hashes of the ledger's entries that the file holds whole."""

    def portions(self, reading: Reading, read_again: Callable[[], Reading]) -> Iterator[Portion]:
        if reading.fingerprint:
            yield from self._whole_or_nothing(reading, reading.fingerprint)
            return
        name, blocks = reading.source.name, _from_first_record(reading.blocks)
        if not (first := next(blocks, None)):
            return
        first_hash = xxhash.xxh3_128_digest(first.data.partition(b"\n")[0])
        blocks = chain([first], blocks)
        if self._again or not (entries := self._ledger.starting_with(first_hash)):
            yield from self._uncounted(blocks, first_hash, name)
        elif reading.source.is_live:
            with tempfile.TemporaryFile() as spool:
                if self._compare(_spooling(blocks, spool), entries, name):
                    yield from self._uncounted(chain(_spooled(spool), blocks), first_hash, name)
        elif self._compare(blocks, entries, name):
            yield from self._uncounted(_from_first_record(read_again().blocks), first_hash, name)

    def _whole_or_nothing(self, reading: Reading, fingerprint: bytes) -> Iterator[Portion]:
        for entry in [] if self._again else self._ledger.starting_with(fingerprint):
            self._credit(entry, entry.size_bytes)
        if metrics := frozenset(metric for metric, size_bytes in self.counted_bytes.items() if not size_bytes):
            size_bytes = reading.source.size_bytes or 1
            entry = Entry(fingerprint, None, size_bytes, fingerprint, reading.source.name, self._metrics)
            yield from (Portion(block, metrics, entry) for block in reading.blocks)

    def _compare(self, blocks: Iterator[Block], entries: list[Entry], name: str) -> bool:
        """Credits each entry that the file begins with. Says whether there may be anything beyond them."""
        hashes, matched = _Hashes(), set()
        pending = sorted(entries, key=lambda entry: -entry.size_bytes)
        for block in blocks:
            start, view = hashes.size_bytes, memoryview(block.data)
            while pending and (end := pending[-1].size_bytes - start) <= len(view):
                entry = pending.pop()
                hashes.update(view[hashes.size_bytes - start : end])
                if hashes.hash == entry.hash:
                    matched.add(entry)
                    # An entry stops short of the line end where the file did.
                    self._credit(entry, start + block.data.index(b"\n", end - 1) + 1)
            hashes.update(view[hashes.size_bytes - start :])
            if hashes.opening_hash:
                pending = [entry for entry in pending if entry.opening_hash == hashes.opening_hash]
            if not pending and hashes.size_bytes > min(self.counted_bytes.values()):
                break
        if min(self.counted_bytes.values()) == hashes.size_bytes:
            return False
        alike = [entry for entry in entries if hashes.opening_hash and entry.opening_hash == hashes.opening_hash]
        if alike and alike[-1] not in matched and max(self.counted_bytes.values()) < hashes.size_bytes:
            raise StreamsketchError(
                f"{name}: begins like {alike[-1].name}, which this store has counted, but is not that file with lines "
                "added: it is shorter or was edited, so some events would count twice. Ingest into a new store, or "
                "give --again to count all of it anyway"
            )
        if not matched:
            self._say(f"has the same first event as {entries[-1].name} but is another file, so all of it is counted")
        return True

    def _credit(self, entry: Entry, size_bytes: int) -> None:
        self.begins_with.append(entry.hash)
        for metric in entry.metrics & self._metrics:
            self.counted_bytes[metric] = size_bytes
            self.known_as = entry.name

    def _uncounted(self, blocks: Iterator[Block], first_hash: bytes, name: str) -> Iterator[Portion]:
        hashes = _Hashes()
        edges = sorted(set(self.counted_bytes.values()))
        for block in _cut_at(edges, blocks):
            metrics = frozenset(metric for metric, size in self.counted_bytes.items() if size <= hashes.size_bytes)
            hashes.update(block.data[:-1] if block.is_unfinished else block.data)
            if metrics:
                entry = Entry(first_hash, hashes.opening_hash, hashes.size_bytes, hashes.hash, name, self._metrics)
                yield Portion(block, metrics, entry)


def _from_first_record(blocks: Iterator[Block]) -> Iterator[Block]:
    for block in blocks:
        if not block.data.isspace():
            blank_bytes = block.data.rfind(b"\n", 0, len(block.data) - len(block.data.lstrip())) + 1
            yield block.split_at(blank_bytes)[1]
            yield from blocks


def _cut_at(offsets: list[int], blocks: Iterator[Block]) -> Iterator[Block]:
    start = 0
    for block in blocks:
        for offset in offsets:
            if start < offset < start + len(block.data):
                before, block = block.split_at(offset - start)
                start = offset
                yield before._replace(is_unfinished=False)
        start += len(block.data)
        yield block


def _spooling(blocks: Iterator[Block], spool: IO[bytes]) -> Iterator[Block]:
    """A pipe cannot be read twice, so what is compared is kept on disk."""
    for block in blocks:
        spool.write(_SPOOL_HEADER.pack(len(block.data), block.first_line, block.is_unfinished) + block.data)
        yield block


def _spooled(spool: IO[bytes]) -> Iterator[Block]:
    spool.seek(0)
    while header := spool.read(_SPOOL_HEADER.size):
        size_bytes, first_line, is_unfinished = _SPOOL_HEADER.unpack(header)
        yield Block(spool.read(size_bytes), first_line, is_unfinished)
