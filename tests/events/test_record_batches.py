import random

import cramjam
import pytest
from aiokafka.consumer.fetcher import READ_COMMITTED, PartitionRecords
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.structs import TopicPartition

from streamsketch._decode.kafka import record_batches
from streamsketch._decode.kafka.record_batches import Records, unpack_fetch
from streamsketch._errors import FormatError
from tests.support.batches import CODECS, batch, marker, rewritten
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
    with pytest.raises(FormatError, match=message):
        unpack_fetch(data, 0, [])
