"""Runs `streamsketch` as on a machine whose clock is wrong. Usage: python wrong_clock.py SECONDS_AHEAD ARGUMENT..."""

import sys
import time

from aiokafka.producer.message_accumulator import BatchBuilder


def shift_clock(by_s):
    true_ns, append = time.time_ns, BatchBuilder.append
    time.time_ns = lambda: true_ns() + by_s * 10**9
    time.time = lambda: time.time_ns() / 1e9

    # aiokafka stamps records in compiled code, which asks the system.
    def append_stamped(self, *, timestamp, **record):
        return append(self, timestamp=time.time_ns() // 10**6 if timestamp is None else timestamp, **record)

    BatchBuilder.append = append_stamped


if __name__ == "__main__":
    shift_clock(int(sys.argv.pop(1)))
    from streamsketch_agents._cli.main import main

    main(prog_name="streamsketch")
