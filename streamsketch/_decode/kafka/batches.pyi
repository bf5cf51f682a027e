from collections.abc import Callable, Iterable, Iterator

def checksum(data: bytes) -> int: ...
def find_batch(data: bytes, at: int, end_offset: int) -> int: ...

class Records:
    def __init__(
        self,
        data: bytes,
        fetch_offset: int,
        aborted: Iterable[tuple[int, int]],
        decompress: Callable[[int, memoryview, memoryview], int | None],
        max_batch_bytes: int,
        enough_bytes: int,
        end_offset: int = ...,
        step_over: Callable[[int, str, bool], int] | None = None,
    ) -> None: ...
    @property
    def next_offset(self) -> int:
        """Where the next fetch begins."""

    @property
    def size_bytes(self) -> int:
        """The size of the records, decompressed."""

    @property
    def marker_ms(self) -> int | None:
        """The time of the newest transaction marker that was passed, by the broker's clock."""

    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[tuple[int, int, bytes | None, bytes | None, tuple[tuple[str, bytes | None], ...]]]:
        """Each record's offset, timestamp in milliseconds, key, value and headers."""
