import json

import pytest

from streamsketch._errors import FormatError
from tests.support.files import events_of, read

EVENTS = [{"user": 'a"],{\\', "tags": [{"n": 1}, []]}, {"user": "b"}]
COMMON = '203.0.113.9 - frank [10/Oct/2000:13:55:36 -0700] "GET /a.gif?x=1 HTTP/1.0" 200 2326'


@pytest.mark.parametrize("piece_bytes", [1, 1000])
@pytest.mark.parametrize(
    "text",
    [
        json.dumps(EVENTS),
        json.dumps(EVENTS, indent=2),
        json.dumps(EVENTS)[:-1] + ",]",
        "\n".join(json.dumps([event]) for event in EVENTS),
        "\n".join(json.dumps(event, indent=2) for event in EVENTS),
        "\n".join(map(json.dumps, EVENTS)),
        "{bad,\n" + "\n".join(map(json.dumps, EVENTS)),
        json.dumps([1, None, *EVENTS], indent=1),
        "[]\n" + "\n".join(map(json.dumps, EVENTS)),
        "[1]\n" + "\n".join(map(json.dumps, EVENTS)),
    ],
)
def test_json_reads_the_same_as_an_array_as_lines_or_indented(text, piece_bytes):
    assert events_of(text.encode(), piece_bytes=piece_bytes) == EVENTS


@pytest.mark.parametrize("data", [b"", b"[]", b" [\n]\n", b"\n\n"])
def test_an_empty_file_has_no_events(data):
    assert events_of(data) == []


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b'[{"a": 1}, {"a": 2}', "middle of event 2"),
        (b'[{"a": 1},\n{"a: 2},\n{"a": 3}]', "event 2 is not valid JSON"),
        (b'[{"a": 1}]]', "event 2 is not valid JSON"),
        (b'[{"a": 1}, {"a": ' + b"[" * 2000, "event 2 is longer than 1 KB"),
    ],
)
def test_an_array_that_cannot_be_followed_is_refused_by_event(data, words):
    with pytest.raises(FormatError, match=words):
        read(data, max_line="1KB")


def test_a_common_log_line_has_the_documented_fields():
    assert events_of(COMMON.encode()) == [
        {
            "ip": "203.0.113.9",
            "user": "frank",
            "time": "2000-10-10T13:55:36-07:00",
            "method": "GET",
            "path": "/a.gif?x=1",
            "status": 200,
            "bytes": 2326,
            "referer": None,
            "agent": None,
        }
    ]


@pytest.mark.parametrize("extra", ["", ' "198.51.100.1" 0.003'])
def test_a_combined_log_line_is_unescaped(extra):
    (event,) = events_of((COMMON + r' "http://a/" "say \"hi\" Jos\xc3\xa9"' + extra).encode())
    assert (event["referer"], event["agent"]) == ("http://a/", 'say "hi" José')


def test_dashes_and_requests_that_are_not_http_still_make_an_event():
    (event,) = events_of(rb'::1 - - [01/Jan/2024:00:00:00 +0000] "\x16\x03\x01" 400 - "-" "-"')
    assert [event[field] for field in ("ip", "user", "method", "path", "bytes")] == ["::1", None, None, None, 0]


def test_a_log_line_that_does_not_parse_is_passed_on_for_rejection():
    file_format, (block,) = read(f'{COMMON}\n{COMMON} "-" "Moz\n'.encode())
    assert file_format.rewrite(block.data).split(b"\n")[1] == f'{COMMON} "-" "Moz'.encode()
