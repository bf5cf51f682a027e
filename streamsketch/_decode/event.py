"""One event as Python objects, for those that the compiled scanners leave."""

from typing import NamedTuple


class Event(NamedTuple):
    document: object
    """None for no event: a tombstone, a blank or null."""
    stamp_ms: int
    """Its time, where no field is named for that."""
    decimal_comma: bool | None = None
    """Set if its strings are untyped cells."""
    record_fields: object = None
    """The fields of its Kafka record, for those that it lacks itself."""
