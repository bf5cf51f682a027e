import random

import cramjam
import pytest
from aiokafka.consumer.fetcher import READ_COMMITTED, PartitionRecords
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.structs import TopicPartition

from streamsketch._decode.kafka import record_batches
from streamsketch._decode.kafka.record_batches import Records, UnreadableBatch, unpack_fetch
from streamsketch._errors import FormatError
from tests.support.batches import CODECS, batch, flipped, marker, rewritten
from tests.support.cpu import cpu_level  # noqa: F401


def stock(data, fetch_offset, aborted):
    reader = PartitionRecords(
        TopicPartition("t", 0), MemoryRecords(data), aborted, fetch_offset, None, None, True, READ_COMMITTED
    )
    return [(r.offset, r.timestamp, r.key, r.value, r.headers) for r in reader], reader.next_fetch_offset


def random_log(rng):
    data, offset, aborted, open_since = b"", 0, [], {}
    for _ in range(rng.randrange(1, 25)):
        producer = rng.choice([None, 1, 2, 3])
        if producer in open_since and rng.random() < 0.5:
            first_offset, commit = open_since.pop(producer), rng.random() < 0.5
            aborted += [] if commit else [(producer, first_offset)]
            data += marker(offset, producer, commit)
            offset += 1
            continue
        if producer:
            open_since.setdefault(producer, offset)
        values = [rng.choice([None, b"", rng.randbytes(9) * rng.randrange(40)]) for _ in range(rng.randrange(1, 9))]
        headers = rng.choice([(), [("é", b"1"), ("b", None)]])
        made = batch(values, offset, rng.choice(list(CODECS)), producer, rng.choice([None, b"", b"k"]), headers)
        data += rewritten(made, flags=rng.choice([0, 8]))
        offset += len(values) + rng.randrange(2)
    return data, aborted


@pytest.mark.usefixtures("cpu_level")
def test_random_logs_cut_anywhere_read_as_aiokafka_reads_them():
    for seed in range(150):
        rng = random.Random(seed)
        data, aborted = random_log(rng)
        data = data[: rng.choice([len(data), rng.randrange(len(data))])]
        records = unpack_fetch(data, 0, aborted)
        expected, next_offset = stock(data, 0, aborted)
        assert (list(records), len(records), records.next_offset) == (expected, len(expected), next_offset), seed


def test_records_below_the_fetch_offset_are_dropped():
    records = unpack_fetch(batch([b"a", b"b", b"c"], 10), 12, [])
    assert ([record[3] for record in records], len(records), records.next_offset) == ([b"c"], 1, 13)


def test_batches_emptied_by_compaction_are_passed():
    data = rewritten(batch([b"a", b"b"]), records=b"", count=0) + rewritten(marker(2, 7, False), records=b"", count=0)
    records = unpack_fetch(data, 0, [(7, 0)])
    assert (list(records), records.next_offset) == ([], 3)


def test_bare_snappy_is_read_as_well_as_xerial():
    plain = batch([b"a" * 99])
    data = rewritten(plain, flags=2, records=bytes(cramjam.snappy.compress_raw(plain[61:])))
    assert [record[3] for record in unpack_fetch(data, 0, [])] == [b"a" * 99]


def test_lz4_frames_of_every_kind_read_as_they_were_written():
    rng = random.Random(3)
    for linked, checksum in [(False, False), (True, False), (False, True)]:
        values = [rng.randbytes(rng.choice([1, 3, 15, 16, 17, 300])) * rng.randrange(1, 60) for _ in range(100)]
        plain = batch([*values, rng.randbytes(200_000)])
        compressor = cramjam.lz4.Compressor(level=1, content_checksum=checksum, block_linked=linked)
        compressor.compress(plain[61:])
        data = rewritten(plain, flags=3, records=bytes(compressor.finish()))
        assert list(Records(data, 0, [], None, 1 << 20, 1 << 20)) == list(unpack_fetch(plain, 0, []))


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
def test_a_batch_may_expand_up_to_the_limit(codec, monkeypatch):
    monkeypatch.setattr(record_batches, "MAX_BATCH_BYTES", 2 << 20)
    assert [len(record[3]) for record in unpack_fetch(batch([bytes(1_500_000)], codec=codec), 0, [])] == [1_500_000]
    with pytest.raises(FormatError, match="offset 0 is over 2 MB decompressed"):
        unpack_fetch(batch([bytes(3 << 20)], codec=codec), 0, [])


def test_a_fetch_that_expands_far_is_read_in_parts():
    data = b"".join(batch([bytes(6 << 20)], offset, "zstd") for offset in range(4))
    first = unpack_fetch(data, 0, [])
    rest = unpack_fetch(data, first.next_offset, [])
    assert (len(first), first.next_offset, len(rest), rest.next_offset) == (3, 3, 1, 4)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (batch([b"abc"])[:-2] + b"x\0", "checksum"),
        (rewritten(batch([b"abc"]), count=2), "malformed"),
        (rewritten(batch([b"abc"]), flags=3), "cannot be decompressed"),
        (rewritten(batch([b"abc"]), flags=7), "codec 7"),
        (bytes(16) + b"\1" + bytes(60), "format 1"),
        (bytes(16) + b"\2" + bytes(60), "shorter"),
    ],
)
def test_a_damaged_batch_is_refused(data, message):
    with pytest.raises(UnreadableBatch, match=message) as caught:
        unpack_fetch(data, 0, [])
    assert (caught.value.first_offset, caught.value.next_offset, caught.value.data) == (0, 1, data)


def test_the_newest_marker_that_was_passed_gives_its_time():
    data = marker(0, 7, True, 1000) + marker(1, 7, False, 2000) + batch([b"a"], 2)
    assert [unpack_fetch(data, offset, []).marker_ms for offset in range(3)] == [2000, 2000, None]


def test_a_marker_due_for_deletion_does_not_give_the_time_of_that():
    data = marker(0, 7, True, 1000)
    assert unpack_fetch(rewritten(data[:27] + (9000).to_bytes(8) + data[35:], flags=64), 0, []).marker_ms == 1000


def test_an_unreadable_batch_says_where_and_when_it_was_and_how_it_began():
    data = flipped(batch([bytes(5000)] * 3, 10, timestamp_ms=5000), 99)
    with pytest.raises(UnreadableBatch, match="offset 11 does not match") as caught:
        unpack_fetch(data + batch([b"a"], 20), 11, [])
    assert (caught.value.next_offset, caught.value.timestamp_ms, caught.value.data) == (20, 5002, data[:4096])


def test_a_batch_inside_a_record_is_not_taken_for_the_next_one():
    outer = batch([batch([b"inner"], 1)])
    assert unpack_fetch(outer[:-1], 0, []).next_offset == 0
    with pytest.raises(UnreadableBatch) as caught:
        unpack_fetch(flipped(outer, 18) + batch([b"a"], 5), 0, [])
    assert caught.value.next_offset == 5


@pytest.mark.parametrize("damaged", range(1, 5))
def test_no_flipped_bit_repeats_a_record_counts_an_aborted_one_or_loses_one_unsaid(damaged):
    log = {
        0: batch([b"a", b"b"], 0),
        2: batch([b"c", b"d"], 2, producer=6),
        4: batch([b"aborted"] * 2, 4, producer=7),
        6: marker(6, 7, False),
        7: batch([b"e"], 7, producer=7),
        8: batch([b"f"], 8),
    }
    events = {0: b"a", 1: b"b", 2: b"c", 3: b"d", 7: b"e", 8: b"f"}
    base, after = list(log)[damaged : damaged + 2]
    for bit in range(8 * len(log[base])):
        batches = log | {base: flipped(log[base], bit // 8, 1 << bit % 8)}
        read, reported, offset = [], set(), 0
        while offset < 9:
            # A base offset that is too low shows only beside the batch before it, which a reader fetches again.
            since = 0 if bit < 64 and offset == base else offset
            data = b"".join(data for first, data in batches.items() if first >= since)
            try:
                records = unpack_fetch(data, offset, [(7, 4)] if since <= 6 else [], 9)
            except UnreadableBatch as error:
                assert (error.first_offset, error.next_offset) == (base, after), bit
                reported |= set(range(base, after)) if error.holds_events else set()
                offset = error.next_offset
            else:
                assert records.next_offset > offset, bit
                read += [(record[0], record[3]) for record in records]
                offset = records.next_offset
        assert read == [event for event in events.items() if event[0] not in reported], bit
