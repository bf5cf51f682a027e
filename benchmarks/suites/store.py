"""A three-operand, 30-day expression on a store of full hourly windows with daily rollups."""

import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing, nullcontext
from pathlib import Path

import datasketches
import numpy as np
import orjson

from benchmarks.figures import Figure
from benchmarks.lab import OURS, PYPI_SKETCHES, Lab
from streamsketch import ThetaSketch, union
from streamsketch._config import parse_pipeline
from streamsketch._keys import key_text
from streamsketch._query.language.parser import parse
from streamsketch._records.snapshots import Snapshot, SnapshotId, in_batches
from streamsketch._time import END_OF_TIME
from streamsketch_agents._store.answering import answer
from streamsketch_agents._store.connections import Connections
from streamsketch_agents._store.database import open_for_writing
from streamsketch_agents._store.writing import StoreWriter

DAILY = "`(A & B) - C` over 30 days, from 90 daily rollups"
OPENING = "`(A & B) - C` over 30 days, from 90 daily rollups, opening the store each time"
HOURLY = "`(A & B) - C` over 30 days, from 2,160 hourly windows"
GROWTH = "`(A & B) - C` over 30 days, with ten times the keys"

KEYS = 200  # 5 GB
_HOUR_MS, _HOURS, _K = 3_600_000, 30 * 24, 4096
_PAGES = ("/p/0", "/p/1", "/p/2")
_EXPRESSION = '(users{{page="{}"}} & users{{page="{}"}}) - users{{page="{}"}}'.format(*_PAGES)
_CONFIG = """
name = "store"
windows = {{ size = "1h", rollups = ["1d"] }}
metrics.users = {{ type = "theta", field = "user", by = ["page"] }}
combiner.sample_budget = {}
"""
# The default budget holds 30 daily sketches an operand, and this one holds 720 hourly ones.
_BUDGETS = {DAILY: ("1d", 262_144), HOURLY: ("1h", _HOURS * _K)}
_REPEATS = 5


def measure(lab: Lab) -> Iterator[Figure]:
    if not lab.chosen(OURS):
        return
    keys, folder = max(10 * len(_PAGES), round(KEYS * lab.scale)), lab.new_folder()
    small, large = folder / "small.db", folder / "large.db"
    days = _days()
    _fill(small, keys // 10, days)
    _fill(large, keys, days)
    small_ms, large_ms = _best_ms(lab, lambda: _ask(small), lambda: _ask(large))
    yield Figure(GROWTH, OURS, large_ms / small_ms, "x the time")
    for work, (window, budget) in _BUDGETS.items():
        with closing(sqlite3.connect(large)) as connection, connection:
            StoreWriter(connection, large).describe(
                parse_pipeline(_CONFIG.format(budget)).definition, END_OF_TIME, ["1d"]
            )
        if work == DAILY:
            yield from _compare(lab, OPENING, large, large, window)
        # As in a worker, which keeps its connections between queries. The peer keeps its own.
        ours = Connections(large, keep=True)
        with closing(sqlite3.connect(large)) as peers:
            yield from _compare(lab, work, ours, peers, window)
        ours.close_idle()
    large.unlink()


def _compare(
    lab: Lab, work: str, ours: Path | Connections, peers: Path | sqlite3.Connection, window: str
) -> Iterator[Figure]:
    sample = _ask(ours)
    # The peer's unions get the least size that keeps the same sample, since a larger table is slower.
    lg_k = next(lg_k for lg_k in range(sample[0].bit_length(), 27) if _ask_peer(peers, window, lg_k) == sample)
    ours_ms, peer_ms = _best_ms(lab, lambda: _ask(ours), lambda: _ask_peer(peers, window, lg_k))
    yield Figure(work, OURS, ours_ms, "ms")
    for system in lab.chosen(PYPI_SKETCHES):
        yield Figure(work, system, peer_ms, "ms")


def _best_ms(lab: Lab, *tasks: Callable[[], object]) -> list[float]:
    """CPU time, with the rows in the page cache. The tasks take turns, so that a busy host slows them alike."""
    best = [float("inf")] * len(tasks)
    for _ in range(_REPEATS * lab.runs):
        for number, task in enumerate(tasks):
            started = time.process_time()
            task()
            best[number] = min(best[number], 1000 * (time.process_time() - started))
    return best


def _ask(store: Path | Connections) -> tuple[int, float]:
    """The whole of a query: parsing, planning, reading, bounds and JSON. Only the plan is remembered from the last."""
    parse.cache_clear()
    (row,) = orjson.loads(answer(store, "query", [("expr", _EXPRESSION)]))["rows"]
    return row["retained"], row["theta"]


def _ask_peer(store: Path | sqlite3.Connection, window: str, lg_k: int) -> tuple[int, float]:
    unions = []
    with closing(sqlite3.connect(store)) if isinstance(store, Path) else nullcontext(store) as connection:
        for page in _PAGES:
            merged = datasketches.theta_union(lg_k)
            for (sketch,) in connection.execute(
                """SELECT sketch FROM series CROSS JOIN snapshots
                WHERE metric = 'users' AND key = ? AND series_id = id AND window_size = ?""",
                (key_text({"page": page}), window),
            ):
                merged.update(datasketches.compact_theta_sketch.deserialize(sketch))
            unions.append(merged)
    both = datasketches.theta_intersection()
    both.update(unions[0].get_result(ordered=False))
    both.update(unions[1].get_result(ordered=False))
    # Unsorted inputs are the peer's quickest way on small sketches, but stall its difference of large ones.
    ordered = window == "1h"
    result = datasketches.theta_a_not_b().compute(both.get_result(ordered), unions[2].get_result(ordered), False)
    return result.num_retained, result.theta


def _days() -> list[list[list[ThetaSketch]]]:
    """For each page and day, its hours. An hour has 10,000 users, drawn from the page's 5 million of 8 million."""
    rng = np.random.default_rng(1)

    def hour(page: int) -> ThetaSketch:
        sketch = ThetaSketch(_K)
        sketch.update_many(rng.integers(0, 5_000_000, 10_000) + 1_500_000 * page)
        sketch.rebuild()
        return sketch.compact()

    return [[[hour(page) for _ in range(24)] for _ in range(_HOURS // 24)] for page in range(len(_PAGES))]


def _fill(path: Path, keys: int, days: list[list[list[ThetaSketch]]]) -> None:
    """In order of time, as a stream does, so that a key's rows lie far apart. Other keys repeat the first three."""
    definition = parse_pipeline(_CONFIG.format(_BUDGETS[DAILY][1])).definition
    with closing(open_for_writing(path, definition, kafka_identity=None)) as connection:
        writer = StoreWriter(connection, path)
        writer.describe(definition, END_OF_TIME, ["1d"])
        connection.commit()
        # Only the finished store matters, so it is written once and not through the log.
        connection.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; BEGIN")

        def put(window: str, first_hour: int, hours: int, sketches: list[ThetaSketch]) -> None:
            start_ms, end_ms = first_hour * _HOUR_MS, (first_hour + hours) * _HOUR_MS
            ids = (SnapshotId("users", key_text({"page": f"/p/{key}"}), window, start_ms) for key in range(keys))
            rows = [
                Snapshot(one, end_ms, 1, True, hours * 10_000, 0, sketches[key % len(sketches)].to_bytes())
                for key, one in enumerate(ids)
            ]
            writer.put(0, in_batches(rows)[0], "1h")

        for day, pages in enumerate(zip(*days, strict=True)):
            for hour, sketches in enumerate(zip(*pages, strict=True)):
                put("1h", 24 * day + hour, 1, list(sketches))
            put("1d", 24 * day, 24, [union(hours, _K) for hours in pages])
        connection.commit()
        connection.execute("PRAGMA journal_mode = WAL")
