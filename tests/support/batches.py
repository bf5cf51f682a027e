"""Kafka record batches, built by aiokafka and placed in a log as a broker would."""

import struct

from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.util import calc_crc32c

from streamsketch._decode.kafka.record_batches import unpack_fetch

CODECS = {"none": 0, "gzip": 1, "snappy": 2, "lz4": 3, "zstd": 4}


def batch(values, offset=0, codec="none", producer=None, key=None, headers=(), timestamp_ms=1_700_000_000_000):
    builder = DefaultRecordBatchBuilder(2, CODECS[codec], producer is not None, producer or -1, 0, 0, 2**30)
    for index, value in enumerate(values):
        builder.append(index, timestamp_ms + index, key, value, list(headers))
    return struct.pack(">q", offset) + bytes(builder.build())[8:]


def rewritten(data, flags=0, records=None, count=None):
    """A batch with more attribute bits or other record bytes, under a correct length and checksum."""
    data = bytearray(data if records is None else data[:61] + records)
    data[22] |= flags
    if count is not None:
        struct.pack_into(">i", data, 57, count)
    struct.pack_into(">i", data, 8, len(data) - 12)
    struct.pack_into(">I", data, 17, calc_crc32c(bytes(data[21:])))
    return bytes(data)


def marker(offset, producer, commit, timestamp_ms=1_700_000_000_000):
    key = struct.pack(">hh", 0, commit)
    return rewritten(batch([bytes(6)], offset, producer=producer, key=key, timestamp_ms=timestamp_ms), flags=32)


def flipped(data, at, bits=1):
    return data[:at] + bytes([data[at] ^ bits]) + data[at + 1 :]


def records(values, **options):
    return unpack_fetch(batch(values, **options), 0, [])
