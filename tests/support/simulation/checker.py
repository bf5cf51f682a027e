"""Holds what the workers said and stored against the events that were sent."""

from collections import Counter, defaultdict
from contextlib import suppress
from datetime import datetime

import orjson

from streamsketch._errors import StreamsketchError
from streamsketch._ingest.operator import Ingest
from streamsketch._query.standing import changed_results
from streamsketch._records.dead_letters import decode_dead_letter
from streamsketch._records.results import decode_result
from streamsketch._records.rows import row_document
from streamsketch._records.snapshots import decode_id, decode_snapshot
from streamsketch._time import format_instant, to_instant
from streamsketch_agents._embedded import Embedded
from streamsketch_agents._kafka.topics import Names
from streamsketch_agents._store.answering import answer
from streamsketch_agents._store.source import reading
from tests.support.simulation.loop import EPOCH_MS
from tests.support.simulation.plan import NAME, WINDOW_MS
from tests.support.undisturbed import check_same, comparable, stored_rows

_TOPICS = Names.of(NAME)
_COUNT_BY_WINDOW = [("expr", "count(users)"), ("step", f"{WINDOW_MS // 1000}s")]
# A fetch of 1 s, a commit, a marker of up to 2 s and a read, over a slow network.
_EXPIRY_TAKES_MS = 6000


class Checker:
    def __init__(self, loop, broker, traffic, folder):
        self._loop = loop
        self._broker = broker
        self._traffic = traffic
        self._folder = folder
        self._answers = []
        self.rows_asked_for = 0

    def ask(self, process):
        """Asks a combiner, as a user might at any moment. A store that is gone or damaged may refuse."""
        if process.alive and not process.worker.cannot_answer():
            span = [("from", format_instant(EPOCH_MS)), ("to", format_instant(self._loop.now_ms() + 1000))]
            with suppress(StreamsketchError):
                document = orjson.loads(answer(process.file.path, "query", [*_COUNT_BY_WINDOW, *span]))
                self._answers += [(f"{process.name} at {self._loop.time():.3f}", row) for row in document["rows"]]
                self.rows_asked_for += len(document["rows"])

    def what_is_awaited(self, processes):
        newest_ms = max((event.time_ms or 0 for event in self._traffic.events), default=0)
        for process in processes:
            status = process.worker.status()
            if problem := process.worker.not_ready():
                return f"{process.name}: {problem}"
            if status["events"] < len(self._traffic.events):
                return f"{status['events']} of {len(self._traffic.events)} events have been read"
            if not status["watermark"] or _instant(status["watermark"]) <= newest_ms:
                return f"the watermark is {status['watermark']}"
        return None

    def check(self, pipeline, processes):
        now_ms = self._loop.now_ms()
        # Windows about to expire may be gone or not. Those that expired a while ago must be gone.
        kept_from_ms = pipeline.windows.grid.ceil(max(pipeline.windows.expired_through_ms(now_ms), 0))
        gone_through_ms = pipeline.windows.expired_through_ms(now_ms - _EXPIRY_TAKES_MS)
        undisturbed = self._undisturbed_store(pipeline, "undisturbed.db")
        wanted = comparable(stored_rows(undisturbed), pipeline, kept_from_ms)
        assert wanted or kept_from_ms or not self._traffic.events

        holders = {"the snapshots topic": self._last_snapshots()}
        holders |= {each.name: stored_rows(each.file.path) for each in processes if "combiner" in each.roles}
        for holder, rows in holders.items():
            check_same(holder, comparable(rows, pipeline, kept_from_ms), wanted)
            assert all(end_ms > gone_through_ms for end_ms, *_ in rows.values()), f"{holder} keeps expired windows"
        self._check_dead_letters()
        self._check_results(pipeline, undisturbed, kept_from_ms)
        self._check_claims(pipeline)

    def _undisturbed_store(self, pipeline, name):
        """The same events, counted in one go with no broker."""
        self._folder.mkdir(parents=True, exist_ok=True)
        ingest, now_ms = Ingest(pipeline, None), self._loop.now_ms()
        ingest.add_json_lines(b"".join(event.value + b"\n" for event in self._traffic.events), 1, now_ms)
        with Embedded(pipeline, self._folder / name, self._loop.now_ms) as embedded:
            embedded.add(ingest.drain().partials)
            embedded.commit(watermark_ms=max(event.time_ms or 0 for event in self._traffic.events) + WINDOW_MS * 4)
        return self._folder / name

    def _last_snapshots(self):
        last, expired = {}, set()
        for key, value in self._broker.committed(_TOPICS.snapshots):
            snapshot_id = decode_id(key)
            if value is None:
                expired.add(snapshot_id)
                continue
            assert snapshot_id not in expired, f"{snapshot_id} came back after its tombstone"
            snapshot, before = decode_snapshot(value), last.get(snapshot_id)
            if before:
                assert snapshot.revision > before.revision, f"revision did not rise: {snapshot[:5]} after {before[1:5]}"
                assert snapshot.complete >= before.complete, f"{snapshot_id} was complete, and is no longer"
            last[snapshot_id] = snapshot
        return {key: (each.end_ms, each.events, each.sketch) for key, each in last.items() if key not in expired}

    def _check_dead_letters(self):
        letters = [decode_dead_letter(value) for _, value in self._broker.committed(_TOPICS.dead_letters)]
        found = Counter(letter.value for letter in letters if letter.reason == "invalid_json")
        wanted = Counter(event.value for event in self._traffic.events if event.time_ms is None)
        assert found == wanted, f"wrong dead letters: {found - wanted} too many, {wanted - found} missing"

    def _check_results(self, pipeline, undisturbed, kept_from_ms):
        last = {}
        for key, value in self._broker.committed(_TOPICS.results):
            (result, revision), (before, last_revision) = decode_result(value), last.get(key, (None, 0))
            assert revision == last_revision + 1, f"revision did not rise by one: {key} {last_revision}, {revision}"
            if result.query == "events":
                self._answers.append((f"revision {revision} of a result", row_document(result.row)))
                went_back = before and (
                    result.row.estimate < before.row.estimate or result.row.complete < before.row.complete
                )
                assert not went_back, f"a result went back: {before.row} then {result.row}"
            last[key] = (result, revision)
        # A row that was last worked out before a rollup was added or dropped is as right as one from after.
        windows = pipeline.windows.model_copy(update={"rollups": ()})
        plain = self._undisturbed_store(pipeline.model_copy(update={"windows": windows}), "plain.db")
        right = defaultdict(list)
        for path in (undisturbed, plain):
            with reading(path) as source:
                for name in pipeline.queries:
                    for key, result in changed_results(source, name, None):
                        right[key].append(result.row.estimate)
        for key, estimates in right.items():
            if _instant(orjson.loads(key)[1]) >= kept_from_ms:
                assert key in last, f"missing result: {key}"
                assert last[key][0].row.estimate in estimates, f"stale result: {last[key]}, not {estimates}"

    def _check_claims(self, pipeline):
        """No answer ever held more than was sent, and none that was complete lacked an event that came on time."""
        sent, on_time = Counter(), Counter()
        for event in self._traffic.events:
            if event.time_ms is not None:
                sent[event.time_ms // WINDOW_MS] += 1
                on_time[event.time_ms // WINDOW_MS] += event.on_time
        for who, row in self._answers:
            window = _instant(row["from"]) // WINDOW_MS
            assert row["estimate"] <= sent[window], f"wrong count: {who} said {row}, of {sent[window]} sent"
            # With retention, an event can expire on its way.
            if row["complete"] and pipeline.windows.retention_ms is None:
                assert row["estimate"] >= on_time[window], f"complete too soon: {who} said {row}, of {on_time[window]}"


def _instant(text):
    return to_instant(datetime.fromisoformat(text))
