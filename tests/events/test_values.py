import pytest

from streamsketch import ThetaSketch
from streamsketch._decode.csv.cells import Dialect
from streamsketch._decode.csv.reader import cells_by_row
from streamsketch._ingest.operator import Ingest
from tests.support.events import NOW_MS, by_key, from_lines, numbers_in, pipeline, reasons, req, sketch_of, theta
from tests.support.partials import drain


def from_csv(config, text, header, dialect=None):
    ingest = Ingest(config, None)
    ingest.add_csv(text if isinstance(text, bytes) else text.encode(), header, dialect or Dialect(), 2, NOW_MS)
    return drain(ingest)


@pytest.mark.parametrize(
    ("written", "text"),
    [
        *[(number, "42") for number in ("42", "42.0", "4.2e1", "4200E-2")],
        *[(zero, "0") for zero in ("0", "-0", "-0.0", "0e5")],
        ("1.50", "1.5"),
        ("100", "100"),
        ("1e-7", "0.0000001"),
        ("123456789012345678901234567891", "123456789012345678901234567891"),
        ("1.23456789012345678901234567891e29", "123456789012345678901234567891"),
        ('"007"', "007"),
        ('" 17850.0 "', " 17850.0 "),
        ('"Jos\\u00e9 \\ud83d\\ude00\\n\\u0000"', "José 😀\n\0"),
        ('"José"', "José"),
    ],
)
def test_the_text_of_ids_and_keys_is_fixed(written, text):
    drained = from_lines(pipeline(users=theta(by="page")), [f'{{"user": {written}, "page": {written}}}'.encode()])
    assert by_key(drained) == {(text,): sketch_of(text)}


def test_null_missing_and_empty_are_no_user_and_an_empty_key():
    config = pipeline(users=theta(by="page"))
    events = [{"user": None}, {}, {"user": ""}, {"user": []}]
    drained = from_lines(
        config, events + [{"user": "a", "page": event["user"]} if event else {"user": "a"} for event in events]
    )
    assert (drained.tally.skipped, drained.tally.counted, by_key(drained)) == (4, 4, {("",): sketch_of("a")})


def test_booleans_and_objects_are_no_ids_but_booleans_are_keys():
    events = [{"user": True}, {"user": {"a": 1}}, {"user": "a", "page": {"a": 1}}, {"user": "a", "page": False}]
    drained = from_lines(pipeline(users=theta(by="page")), events)
    assert (reasons(drained), list(by_key(drained))) == (["invalid_id", "invalid_id", "invalid_key"], [("false",)])


@pytest.mark.parametrize(
    ("first", "id_type"), [(2**53, "int64"), (2**63, "int64"), (2**53, "string"), (10**29, "string")]
)
def test_long_integers_never_pass_through_a_float(first, id_type):
    lines = [b'{"user": %d}' % (first + step) for step in range(1000)]
    assert (
        ThetaSketch.from_bytes(by_key(from_lines(pipeline(users=theta(id_type=id_type)), lines))[()]).estimate == 1000
    )


def test_int64_ids_are_hashed_as_integers():
    users = [42, "42", 42.0, -7, 2**64 - 1, 1.5, "ann"]
    drained = from_lines(
        pipeline(users=theta(id_type="int64")), [*({"user": user} for user in users), b'{"user":1e20}']
    )
    assert (by_key(drained), reasons(drained)) == ({(): sketch_of(42, -7, -1)}, ["invalid_id"] * 3)


@pytest.mark.parametrize(
    "line",
    [
        '{"user": {"id": "a"}}',
        '{"user.id": "a"}',
        '{"user": {"id": "b"}, "user.id": "a"}',
        '{"user": {"id": "b"}, "user": {"id": "a"}}',
        '{"\\u0075ser": {"x": {"id": "b"}, "id": "a"}, "id": "b"}',
        '{"user": [{"id": "a"}, {}]}',
    ],
)
def test_a_path_is_found_nested_or_as_one_name(line):
    assert by_key(from_lines(pipeline(users=theta("user.id")), [line.encode()])) == {(): sketch_of("a")}


def test_names_and_keys_need_not_be_ascii():
    config = pipeline(users=theta("用户", by="città"))
    lines = [{"用户": "a", "città": "Forlì"}, b'{"\\u7528\\u6237": "b", "citt\\u00e0": "Forl\\u00ec"}']
    assert by_key(from_lines(config, lines)) == {("Forlì",): sketch_of("a", "b")}


def test_a_list_is_many_ids_numbers_or_key_values():
    config = pipeline(users=theta(by="tags"), latency=req())
    drained = from_lines(config, [{"user": ["a", None, 7], "tags": ["x", "y", "x"], "ms": [1, "2"]}])
    assert by_key(drained) == {("x",): sketch_of("a", "7"), ("y",): sketch_of("a", "7")}
    assert ([partial.events for partial in drained.partials], numbers_in(min(drained.partials))) == ([1, 1, 1], [1, 2])


def test_where_compares_key_texts_and_a_list_means_any_of():
    config = pipeline(users=theta(where={"bot": False, "status": [200, 204]}))
    rows = [(False, 200), ("false", "204"), (False, 200.0), (False, [500, 204]), (True, 200), (False, 500), (None, 200)]
    events = [{"user": str(index), "bot": bot, "status": status} for index, (bot, status) in enumerate(rows)]
    assert by_key(from_lines(config, events)) == {(): sketch_of("0", "1", "2", "3")}


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        *[(text, 1234.5) for text in ("1234.5", '"1234.5"', '" +1234.50 "', "1.2345E3", '"1,234.5"', '"1 234.5"')],
        ("-0.25", -0.25),
        ('".5"', 0.5),
        *[(text, "skipped") for text in ("null", '""', '"NaN"', '"-"', '"N/A"')],
        *[(text, "rejected") for text in ("1e39", '"inf"', "true", '"12 ms"', '"1,234"', '"1_0"', "{}")],
    ],
)
def test_numbers_may_be_written_as_text(written, expected):
    drained = from_lines(pipeline(latency=req()), [f'{{"ms": {written}}}'.encode()])
    if isinstance(expected, str):
        assert getattr(drained.tally, expected) == 1
    else:
        assert numbers_in(drained.partials[0]) == [expected]


@pytest.mark.parametrize(
    ("cell", "id_", "key"),
    [
        ("17850.0", "17850", "17850.0"),
        (" 17850.00\t", "17850", "17850.00"),
        ("007", "007", "007"),
        ("007.0", "007.0", "007.0"),
        ("1.10", "1.10", "1.10"),
        (' "a,""b""\nc" ', 'a,"b"\nc', 'a,"b"\nc'),
        ('5" nail', '5" nail', '5" nail'),
    ],
)
def test_the_text_of_cells_is_fixed(cell, id_, key):
    drained = from_csv(pipeline(users=theta(by="page")), f"{cell},{cell}\n", ["user", "page"])
    assert by_key(drained) == {(key,): sketch_of(id_)}


def test_cells_may_have_decimal_commas():
    rows = "17850,0;12,5\na;1.234,5\na;0.5\n"
    drained = from_csv(pipeline(users=theta(), latency=req()), rows, ["user", "ms"], Dialect(";", True))
    assert (by_key(drained), numbers_in(min(drained.partials))) == ({(): sketch_of("17850", "a")}, [0.5, 12.5, 1234.5])


def test_a_cell_may_write_a_boolean_in_capitals():
    drained = from_csv(pipeline(users=theta(where={"paid": True})), "a,True\nb,TRUE\nc,False\n", ["user", "paid"])
    assert by_key(drained) == {(): sketch_of("a", "b")}


def test_bad_rows_are_rejected_with_their_lines_and_blank_ones_are_no_events():
    rows = b'a,"1\n2"\n\n , \nb\nc,1,,\nd,1,2\n\xff,1\ne,"1\nf,1\n'
    drained = from_csv(pipeline(), rows, ["user", "note"])
    assert [(letter.offset, letter.reason, letter.value) for letter in drained.dead_letters] == [
        (6, "wrong_cell_count", b"b"),
        (8, "wrong_cell_count", b"d,1,2"),
        (9, "invalid_utf8", b"\xff,1"),
        (10, "unclosed_quote", b'e,"1'),
    ]
    assert (by_key(drained), drained.tally.read) == ({(): sketch_of("a", "c", "f")}, 7)


def test_rows_are_split_with_their_lines():
    assert cells_by_row(b'a\t\t"b\tc"\n\nd', Dialect("\t")) == [
        (0, b'a\t\t"b\tc"', [b"a", b"", b"b\tc"]),
        (2, b"d", [b"d"]),
    ]
