"""The readers against the standard library's, and against damage. FUZZ_ROUNDS sets a longer run."""

import csv
import gzip
import io
import json
import os
import random

import pytest

from streamsketch._decode.files.blocks import whole_lines
from streamsketch._decode.files.csv_records import whole_records
from streamsketch._decode.files.json_values import value_lines
from streamsketch._decode.files.lines import count_lines
from streamsketch._errors import FormatError
from tests.support.files import events_of, in_pieces

SEEDS = range(int(os.environ.get("FUZZ_ROUNDS", 600)))
# Each with the number of its events.
SAMPLES = {
    b'{"user": "a", "n": 1}\n{"user": "\\"b", "n": [2]}\n': 2,
    b'[{"user": "a", "n": {"m": 1}},\n {"user": "b"}]': 2,
    b'{\n "user": "a"\n}\n{\n "user": "b"\n}\n': 2,
    b'Title\n\nuser;n\n"a\nb";1,5\nJos\xe9;2\n': 2,
    b"user     n\nAnn Lee  1\n         2\n": 2,
    b'1.2.3.4 - u [10/Oct/2000:13:55:36 -0700] "GET /\\x41 HTTP/1.0" 200 1 "-" "a\\"b"\n' * 2: 2,
    "user\tn\nМосква\t1\n".encode("utf-16"): 1,
    "user,n\n北京市,1\n".encode("gbk"): 1,
    gzip.compress(b"user,n\na,1\n", mtime=0): 1,
}


def _text(rng, alphabet):
    return "".join(rng.choices(alphabet, k=rng.randrange(6)))


def _value(rng, depth=0):
    kind = rng.randrange(5 if depth < 3 else 3)
    if kind < 3:
        return [_text(rng, '"\\[]{},\n é'), rng.random(), None][kind]
    items = [_value(rng, depth + 1) for _ in range(rng.randrange(4))]
    return items if kind == 3 else {_text(rng, '"\\}a'): item for item in items}


def test_lines_are_counted_as_python_counts_them():
    for seed in SEEDS:
        rng = random.Random(seed)
        data = bytes(rng.choices(rng.choice([b"\n", b"\na\x8a"]), k=rng.randrange(900)))
        assert count_lines(data) == data.count(b"\n"), seed


def test_array_elements_are_those_that_json_finds():
    for seed in SEEDS:
        rng = random.Random(seed)
        values = [_value(rng) for _ in range(rng.randrange(6))]
        data = json.dumps(values, indent=rng.choice([None, 1]), ensure_ascii=rng.random() < 0.5).encode()
        blocks = value_lines(in_pieces(data, rng.randint(1, 40)), True, 1 << 20)
        assert [json.loads(line) for block in blocks for line in block.data.splitlines()] == values, seed


def test_csv_blocks_end_where_the_csv_module_ends_a_record():
    def rows(data):
        return list(csv.reader(io.StringIO(data.decode()), skipinitialspace=True))

    for seed in SEEDS:
        rng = random.Random(seed)
        data = "".join(rng.choices('"",,\n\n a', k=rng.randrange(40))).encode() + b"\n"
        try:
            blocks = list(whole_records(whole_lines(in_pieces(data, rng.randint(1, 20)), 99), ",", 99))
        except FormatError:
            assert rows(data + b"end\n")[-1] != ["end"], seed
        else:
            assert [row for block in blocks for row in rows(block.data)] == rows(data), seed


@pytest.mark.parametrize("sample", SAMPLES, ids=range(len(SAMPLES)))
def test_damaged_bytes_are_read_or_refused_in_our_words(sample):
    assert len(events_of(sample, ["user", "n"], ["n"], piece_bytes=3)) == SAMPLES[sample]
    starts, outcomes = [each[:9] for each in SAMPLES], set()
    for seed in SEEDS[: len(SEEDS) // 4]:
        rng = random.Random(seed)
        data = bytearray(sample)
        for _ in range(rng.randint(1, 4)):
            start = rng.randrange(len(data) + 1)
            scrap = rng.choice([rng.randbytes(2), _text(rng, '"\\[]{},; \t\r\n\0').encode(), rng.choice(starts)])
            data[start : start + rng.choice([0, 1, 5])] = scrap
        try:
            outcomes.add(len(events_of(bytes(data), ["user", "n"], ["n"], piece_bytes=rng.choice([3, 1000]))))
        except FormatError:
            outcomes.add("refused")
    assert {SAMPLES[sample]} < outcomes, "some damage should cost no event, and some should show"
