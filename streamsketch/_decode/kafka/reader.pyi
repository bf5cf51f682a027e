from collections.abc import Callable

from streamsketch._decode.json.reader import JsonReader
from streamsketch._decode.kafka.batches import Records
from streamsketch._decode.kafka.schemas import Layout
from streamsketch._decode.projection import Projection

_Record = tuple[int, int, bytes | None, bytes | None, tuple[tuple[str, bytes | None], ...]]

MAX_EVENTS_IN_RECORD: int

def schema_ids(records: Records, of_keys: bool) -> set[int]: ...

class RecordReader:
    def __init__(
        self,
        projection: Projection,
        json: JsonReader,
        layout_of: Callable[[int], Layout],
        cells_header: str,
        metrics_header: str,
    ) -> None: ...
    def fold_records(self, records: Records) -> list[tuple[_Record, bytes | None]]:
        """Returns each event that is left to the full rules: its record, and its bytes if the value held several."""
