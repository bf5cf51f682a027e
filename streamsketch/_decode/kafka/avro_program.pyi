from collections.abc import Sequence

from streamsketch._decode.kafka.avro import Step

class AvroProgram:
    def __init__(self, steps: Sequence[Step]) -> None: ...
    def accepts(self, datum: bytes) -> bool:
        """Whether the bytes are exactly one datum, within the limits on nesting and work."""
