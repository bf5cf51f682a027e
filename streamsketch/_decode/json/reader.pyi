from streamsketch._decode.projection import Projection
from streamsketch._decode.rows import Rows

MAX_DEPTH: int

class JsonReader:
    def __init__(self, projection: Projection, rows: Rows, max_event_bytes: int) -> None: ...
    def fold_lines(self, block: bytes, first_line: int, now_ms: int) -> list[tuple[int, bytes]]: ...
