import pytest

from streamsketch._decode.csv.cells import CELLS_HEADER
from streamsketch._decode.kafka.events import METRICS_HEADER
from streamsketch._ingest.operator import Ingest
from tests.support.batches import CODECS
from tests.support.events import (
    HOUR_START_MS,
    NOW_MS,
    by_key,
    from_kafka,
    numbers_in,
    pipeline,
    reasons,
    req,
    sketch_of,
    theta,
)

ANN, BOB = b'{"user": "ann"}', b'{"user": "bob"}'


@pytest.mark.parametrize("codec", CODECS)
def test_bad_records_become_dead_letters_and_the_rest_count(codec):
    bad = [b"{bad", b"\xff\xfe", b"[1]", b'{"user": "\\ud800"}']
    drained = from_kafka(pipeline(), [ANN, *bad, BOB], codec=codec, key=b"k", headers=[("h", b"1")])
    assert (by_key(drained), drained.partials[0].start_ms) == ({(): sketch_of("ann", "bob")}, HOUR_START_MS)
    assert reasons(drained) == ["invalid_json", "invalid_utf8", "not_an_object", "invalid_json"]
    assert [letter[:7] for letter in drained.dead_letters] == [
        ("events", 3, offset, NOW_MS + offset, b"k", (("h", b"1"),), value) for offset, value in enumerate(bad, 1)
    ]


def test_tombstones_blanks_and_nulls_are_skipped():
    drained = from_kafka(pipeline(), [None, b"", b"null", b" \n", b"[]"])
    assert (drained.partials, drained.dead_letters, drained.tally.skipped) == ([], [], 5)


def test_with_no_registry_json_may_follow_a_frame():
    drained = from_kafka(pipeline(), [b"\0\0\0\0\1" + ANN, b"\0\0", b"\0\0\0\0\1", b"\0\0\0\0\1\x06ann"])
    assert (drained.tally.counted, reasons(drained)) == (1, ["invalid_json"] * 3)
    assert "set input.schema_registry.url" in drained.dead_letters[2].detail


@pytest.mark.parametrize(
    "value",
    [
        ANN + b"\n" + BOB,
        ANN + b"\r\n\r\n" + BOB + b"\r\n",
        b"[" + ANN + b"," + BOB + b"]",
        b"\xef\xbb\xbf [\n  " + ANN + b",\n  null,\n  " + BOB + b"\n]\n",
        b'{\n  "user": ["ann", "bob"]\n}\n',
    ],
)
def test_a_record_may_hold_several_events(value):
    drained = from_kafka(pipeline(), [value])
    assert (by_key(drained), reasons(drained)) == ({(): sketch_of("ann", "bob")}, [])


@pytest.mark.parametrize(
    ("value", "bad"),
    [
        (b"{bad\n" + ANN, b"{bad"),
        (b"[" + ANN + b', {"user": true}]', b'{"user": true}'),
        (b"[" + ANN + b', {"user": "\xff"}]', b'{"user": "\xff"}'),
        (b"[" + ANN + b", 7]", b"7"),
    ],
)
def test_a_dead_letter_holds_only_the_bad_event_of_several(value, bad):
    drained = from_kafka(pipeline(), [value])
    assert (drained.tally.counted, [letter.value for letter in drained.dead_letters]) == (1, [bad])


@pytest.mark.parametrize("value", [b'{\n  "user": "ann",\n}', b"[" + ANN + b", {bad"])
def test_a_broken_document_is_one_dead_letter(value):
    drained = from_kafka(pipeline(), [value])
    assert (drained.tally.counted, [letter.value for letter in drained.dead_letters]) == (0, [value])


@pytest.mark.parametrize("form", [lambda count: b"{}\n" * count, lambda count: b"[" + b"{}," * (count - 1) + b"{}]"])
def test_the_events_in_one_record_are_limited(form):
    drained = from_kafka(pipeline(), [form(100_000), form(100_001)])
    assert (drained.tally.skipped, reasons(drained)) == (100_000, ["too_many_values"])


@pytest.mark.parametrize("event", [{"page": "/"}, {"page": ["/"], "kafka": {"topic": "x"}}])
def test_fields_may_come_from_the_key_and_headers(event):
    config = pipeline(users=theta("kafka.key", by=["kafka.headers.x.region", "page"]), ids=theta("kafka.key.id"))
    drained = from_kafka(config, [event], key=b'{"id": 7}', headers=[("x.region", b"us"), ("x.region", b"eu")])
    assert (by_key(drained), by_key(drained, "ids")) == ({("eu", "/"): sketch_of('{"id": 7}')}, {(): sketch_of("7")})


def test_a_key_that_is_not_text_is_hashed_as_it_is():
    key = (1234567).to_bytes(8)
    assert by_key(from_kafka(pipeline(users=theta("kafka.key")), [{}], key=key)) == {(): sketch_of(key)}


def test_an_events_own_field_comes_before_its_records():
    drained = from_kafka(pipeline(users=theta("kafka.key")), [{"kafka": {"key": "own"}}], key=b"other")
    assert by_key(drained) == {(): sketch_of("own")}


def test_a_record_with_many_headers_is_left_as_it_was():
    headers = [(f"h{index}", b"") for index in range(17)]
    drained = from_kafka(pipeline(), [ANN, b'{"user": "cut'], headers=headers)
    assert (drained.tally.counted, drained.dead_letters[0].headers) == (1, tuple(headers))


@pytest.mark.parametrize(("mark", "event"), [(b".", ("17850.0", " 1.5")), (b",", (" 17850,00", "1,5"))])
def test_a_header_marks_strings_as_cells(mark, event):
    config = pipeline(users=theta(), latency=req())
    drained = from_kafka(config, [{"user": event[0], "ms": event[1]}], headers=[(CELLS_HEADER, mark)])
    assert (by_key(drained), numbers_in(min(drained.partials))) == ({(): sketch_of("17850")}, [1.5])


def test_a_replayed_record_counts_only_in_the_metrics_that_it_names():
    config = pipeline(users=theta(), latency=req())
    drained = from_kafka(config, [{"user": "ann", "ms": 1}, b"{bad"], headers=[(METRICS_HEADER, b'["latency"]')])
    assert ([partial.metric for partial in drained.partials], drained.dead_letters[0].metrics) == (
        ["latency"],
        ("latency",),
    )
    assert reasons(from_kafka(config, [ANN], headers=[(METRICS_HEADER, b"latency")])) == ["invalid_header"]


def test_a_topic_feeds_only_its_own_metrics():
    config = pipeline(viewers=theta(), buyers=theta("customer.id", topics="orders", time="at"))
    assert [partial.metric for partial in from_kafka(config, [ANN]).partials] == ["viewers"]
    assert Ingest(config, "orders").fields == ["at", "customer.id"]
