from collections.abc import Callable, Iterable, Iterator

class Records:
    def __init__(
        self,
        data: bytes,
        fetch_offset: int,
        aborted: Iterable[tuple[int, int]],
        decompress: Callable[[int, memoryview, memoryview], int | None],
        max_batch_bytes: int,
        enough_bytes: int,
    ) -> None: ...
    @property
    def next_offset(self) -> int:
        """Where the next fetch begins."""

    @property
    def size_bytes(self) -> int:
        """The size of the records, decompressed."""

    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[tuple[int, int, bytes | None, bytes | None, tuple[tuple[str, bytes | None], ...]]]:
        """Each record's offset, timestamp in milliseconds, key, value and headers."""
