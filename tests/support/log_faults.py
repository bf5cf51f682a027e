"""Puts batches that cannot be read into a real broker's log."""

import asyncio
import struct

from aiokafka import AIOKafkaProducer

# A byte of a batch and the bits to flip in it. kafka_records.h has the layout.
DAMAGE = {
    "records": (70, 1),
    "checksum": (18, 1),
    "magic": (16, 4),
    "control flag": (22, 32),
    "more offsets": (24, 1),
    "negative offsets": (23, 128),
    "long length": (8, 64),
    "negative length": (8, 128),
    "length off by one": (11, 1),
    "high base offset": (3, 1),
    "negative base offset": (0, 128),
}


def send_oversized(servers, topic, partition=0, size_bytes=130 << 20):
    """One zstd record that inflates to `size_bytes`. Returns its offset. In a coroutine, use `asyncio.to_thread`."""

    async def produce():
        options = {"compression_type": "zstd", "max_request_size": 2 * size_bytes}
        async with AIOKafkaProducer(bootstrap_servers=servers, **options) as producer:
            return (await producer.send_and_wait(topic, bytes(size_bytes), partition=partition)).offset

    return asyncio.run(produce())


def corrupt(broker, topic, offset, partition=0, damage="records"):
    """Flips bits on disk in the batch that holds `offset`, and returns the range of its offsets.

    The broker may be running. One that is then killed checks its newest segments at start, and cuts them at the damage.
    """
    byte, bits = DAMAGE[damage]
    for segment in sorted((broker.folder / "data" / f"{topic}-{partition}").glob("*.log")):
        data, at = segment.read_bytes(), 0
        while at + 27 <= len(data):
            base_offset, length, last_offset_delta = struct.unpack_from(">qi11xi", data, at)
            if offset in (offsets := range(base_offset, base_offset + last_offset_delta + 1)):
                with segment.open("r+b") as file:
                    file.seek(at + byte)
                    file.write(bytes([data[at + byte] ^ bits]))
                return offsets
            at += 12 + max(length, 0)
    raise LookupError(f"{topic}[{partition}] has no batch with offset {offset}")
