"""What all records share: a JSON object with a format version, and sketch bytes under a checksum."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import orjson
import xxhash

from streamsketch._errors import FormatError, NewerFormatError

VERSION = 1
checksum = xxhash.xxh3_64_hexdigest
_T = TypeVar("_T")


def dump(fields: dict[str, Any]) -> bytes:
    return orjson.dumps({"v": VERSION, **fields})


def load(data: bytes, newest_version: int = VERSION) -> dict[str, Any]:
    """For use inside `reading`."""
    document: dict[str, Any] = orjson.loads(data)
    if typed(document["v"], int) > newest_version:
        raise NewerFormatError(
            f"the record has format version {document['v']}, and this release reads up to {newest_version}: "
            "upgrade streamsketch"
        )
    return document


def typed(value: object, kind: type[_T]) -> _T:
    if type(value) is not kind or (kind is int and abs(value) >= 2**63):  # type: ignore[arg-type]
        raise TypeError(f"got {repr(value)[:40]} where {kind.__name__} belongs")
    return value


@contextmanager
def reading(record_name: str) -> Iterator[None]:
    """Turns whatever goes wrong while taking a record apart into a FormatError."""
    try:
        yield
    except KeyError as error:
        raise FormatError(f"not a {record_name}: it lacks {error}") from error
    except (ValueError, TypeError, AttributeError, OverflowError) as error:
        raise FormatError(f"not a {record_name}: {error}") from error


def verify(data: bytes, expected: object) -> None:
    if checksum(data) != expected:
        raise ValueError("its sketch does not match its checksum")
