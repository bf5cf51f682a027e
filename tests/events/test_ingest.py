import random

import pytest

from streamsketch import ReqSketch, ThetaSketch
from streamsketch._ingest.operator import Ingest
from streamsketch._ingest.tally import Example, Reason, Tally
from streamsketch._sketches.theta.aggregator import ThetaAggregator
from streamsketch._time import HOUR_MS
from tests.support.events import (
    HOUR_START_MS,
    NOW_MS,
    by_key,
    encoded,
    from_lines,
    numbers_in,
    pipeline,
    reasons,
    req,
    sketch_of,
    theta,
)
from tests.support.partials import drain

TIMED = {"time": "ts"}


def test_there_is_one_partial_for_each_metric_key_and_window():
    config = pipeline(input=TIMED, users=theta(by=["page", "country"]), latency=req(by=["page"]))
    drained = from_lines(
        config,
        [
            {"ts": NOW_MS, "user": "ann", "page": "/", "country": "DE", "ms": 1},
            {"ts": NOW_MS - HOUR_MS, "user": "bob", "page": "/", "country": "DE", "ms": 2},
            {"country": "DE", "page": "/", "user": "cy", "ms": 3.5, "ts": NOW_MS},
        ],
    )
    partials = sorted(drained.partials)
    assert [partial[:4] for partial in partials] == [
        ("latency", '{"page":"/"}', HOUR_START_MS - HOUR_MS, 1),
        ("latency", '{"page":"/"}', HOUR_START_MS, 2),
        ("users", '{"country":"DE","page":"/"}', HOUR_START_MS - HOUR_MS, 1),
        ("users", '{"country":"DE","page":"/"}', HOUR_START_MS, 2),
    ]
    assert (numbers_in(partials[1]), partials[3].sketch) == ([1, 3.5], sketch_of("ann", "cy"))


def test_large_partials_are_rebuilt_to_the_k_of_their_key():
    config = pipeline(users=theta(by="page", k=16, overrides=[{"where": {"page": "/"}, "k": 64, "p": 0.5}]), ms=req())
    ids = [f"user-{number}" for number in range(5000)]
    drained = from_lines(config, [{"user": id_, "page": page, "ms": 1} for id_ in ids for page in ("/", "/a")])
    assert by_key(drained) == {("/",): sketch_of(*ids, k=64, p=0.5), ("/a",): sketch_of(*ids, k=16)}
    assert ReqSketch.from_bytes(by_key(drained, "ms")[()]).n == 10_000


def test_a_sampled_partial_that_kept_no_hash_is_not_empty():
    assert not ThetaSketch.from_bytes(by_key(from_lines(pipeline(users=theta(p=1e-9)), [{"user": "a"}]))[()]).is_empty


def test_the_hash_and_seed_are_the_metrics_own():
    config = pipeline(users=theta(), other=theta(hash="xxh3", seed=5))
    drained = from_lines(config, [{"user": "ann"}])
    assert by_key(drained, "other") == {(): sketch_of("ann", hash="xxh3", seed=5)}
    assert by_key(drained) == {(): sketch_of("ann")}


def test_memory_stops_growing_with_events_and_is_freed_by_a_drain():
    ingest = Ingest(pipeline(users=theta(k=256)), None)
    for start in range(0, 100_000, 10_000):
        ingest.add_json_lines(b"".join(b'{"user":%d}\n' % id_ for id_ in range(start, start + 10_000)), 1, NOW_MS)
        assert 8000 < ingest.size_bytes < 40_000
    assert drain(ingest).tally.counted == 100_000
    assert (ingest.size_bytes, drain(ingest).partials) == (0, [])


def test_partials_drained_along_the_way_unite_to_the_sketch_of_all_events():
    rng = random.Random(1)
    ingest, merged, ids = Ingest(pipeline(users=theta(k=64)), None), None, []
    for size in (10, 3000, 1, 40, 5000, 2, 100):
        ids += (added := [str(rng.randrange(20_000)) for _ in range(size)])
        ingest.add_json_lines(b"\n".join(encoded([{"user": id_} for id_ in added])), 1, NOW_MS)
        (partial,) = drain(ingest).partials
        merged = ThetaAggregator(64, 1, "murmur3", 9001).merge(merged, partial.sketch)
        assert (partial.events, merged) == (size, sketch_of(*ids, k=64))


def test_an_event_that_one_metric_lacks_or_refuses_counts_in_the_others():
    drained = from_lines(pipeline(users=theta(), latency=req()), [{"user": "ann"}, {"user": "bob", "ms": "slow"}, {}])
    (letter,) = drained.dead_letters
    assert by_key(drained) == {(): sketch_of("ann", "bob")}
    assert (letter.offset, letter.metrics, letter.detail) == (2, ("latency",), "ms: got 'slow', wants a number")
    assert (drained.tally.read, drained.tally.counted, drained.tally.skipped, drained.tally.rejected) == (3, 1, 1, 1)


def test_the_tally_gives_reasons_and_the_first_lines_of_each():
    config = pipeline(users=theta(where={"kind": "view"}))
    lines = [{"kind": "view", "user": "a"}, b"  ", *[{"kind": "click"}] * 5, {"kind": "view"}, b"{bad", b"null"]
    tally = from_lines(config, lines).tally
    lines_of = {reason: [example.offset for example in examples] for reason, examples in tally.examples.items()}
    assert {reason: (count, lines_of[reason]) for reason, count in tally.reasons.items()} == {
        Reason("skipped", "filtered", "users"): (5, [3, 4, 5]),
        Reason("skipped", "no_value", "users"): (1, [8]),
        Reason("rejected", "invalid_json", ""): (1, [9]),
        Reason("skipped", "empty", ""): (1, [10]),
    }
    assert (tally.read, tally.counted_by_metric) == (9, {"users": 1})


def test_tallies_add_up():
    one, other = (from_lines(pipeline(), [{"user": "a"}, {}, {}]).tally for _ in range(2))
    total, reason = Tally(), Reason("skipped", "no_value", "users")
    total += one
    total += other
    assert (total.read, total.reasons, one.read) == (6, {reason: 4}, 3)
    assert total.examples[reason] == [Example(0, line, "user is missing or empty") for line in (2, 2, 3)]


def test_the_tally_says_which_fields_were_found_and_which_events_have():
    tally = from_lines(pipeline(users=theta("usr.id", by="page")), [{"user": {"id": 1}, "page": None}]).tally
    assert (tally.fields_found, tally.fields_sample) == ({"page"}, {"user.id", "page"})


def test_an_event_far_in_the_future_is_rejected_and_moves_no_watermark():
    ingest = Ingest(pipeline(input=TIMED), None)
    assert drain(ingest).times is None
    times = [NOW_MS, NOW_MS + 24 * HOUR_MS, *[NOW_MS] * 10]
    ingest.add_json_lines(b"\n".join(encoded([{"ts": ts, "user": "a"} for ts in times])), 1, NOW_MS)
    drained = drain(ingest)
    assert (drained.tally.counted, reasons(drained), drained.times) == (11, ["future_time"], (NOW_MS, NOW_MS + 1))


def test_a_skipped_event_moves_the_watermark():
    ingest = Ingest(pipeline(input=TIMED), None)
    ingest.add_json_lines(b'{"ts": %d}\n' % NOW_MS, 1, NOW_MS)
    assert drain(ingest).times == (NOW_MS, NOW_MS + 1)


def test_an_event_is_rejected_once_its_window_is_past_retention():
    config = pipeline({"retention": "2h"}, TIMED)
    events = [{"ts": HOUR_START_MS - 1, "user": "a"}]
    assert reasons(from_lines(config, events, HOUR_START_MS + 2 * HOUR_MS - 1)) == []
    assert reasons(from_lines(config, events, HOUR_START_MS + 2 * HOUR_MS)) == ["expired"]


def test_a_metric_may_have_its_own_time():
    config = pipeline(input=TIMED, users=theta(), paid=theta(time="paid_at"))
    drained = from_lines(
        config, [{"ts": NOW_MS, "paid_at": NOW_MS - HOUR_MS, "user": "a"}, {"ts": NOW_MS, "user": "a"}]
    )
    assert {(p.metric, p.start_ms, p.events) for p in drained.partials} == {
        ("users", HOUR_START_MS, 2),
        ("paid", HOUR_START_MS - HOUR_MS, 1),
    }
    assert [(letter.reason, letter.metrics) for letter in drained.dead_letters] == [("no_time", ("paid",))]


def test_events_far_out_of_order_find_their_windows():
    config = pipeline({"size": "1d", "timezone": "America/New_York"}, TIMED)
    rng = random.Random(2)
    times = [rng.randrange(10**12, NOW_MS) for _ in range(3000)] * 2
    drained = from_lines(config, [{"ts": ts, "user": "a"} for ts in times])
    starts = [partial.start_ms for partial in drained.partials for _ in range(partial.events)]
    assert sorted(starts) == sorted(map(config.windows.grid.floor, times))


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        (b'{"user":"a","pad":"%s"}' % (b"x" * (8 << 20)), "too_large"),
        (b'{"user":"a","x":%s}' % (b"[" * 128 + b"]" * 128), "too_deep"),
        (b'{"user":"a","x":%s}' % (b"[" * 100_000 + b"]" * 100_000), "too_deep"),
        ({"user": "a", "page": "x" * (16 * 1024 + 1)}, "invalid_key"),
        ({"user": "a", "page": list(range(10_001))}, "too_many_values"),
        ({"user": list(range(1001)), "page": list(range(1000))}, "too_many_values"),
        (b'{"user":1e-999999999}', "invalid_id"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_event_past_a_limit_is_rejected(line, reason):
    assert reasons(from_lines(pipeline(users=theta(by="page")), [line, {"user": "a"}])) == [reason]


@pytest.mark.parametrize("user", [b'"a"', b'["a"]'])
def test_an_event_at_the_nesting_limit_counts(user):
    assert from_lines(pipeline(), [b'{"user":%s,"x":%s}' % (user, b"[" * 127 + b"]" * 127)]).tally.counted == 1
