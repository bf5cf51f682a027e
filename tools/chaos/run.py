"""The order of a run: faults under traffic, timed restarts, and the verdict."""

import time
from collections import defaultdict
from datetime import datetime
from random import Random
from statistics import median

from tools.chaos import verdict
from tools.chaos.rig import Rig
from tools.chaos.traffic import Traffic
from tools.kafka import cluster

_BROKER_PROPERTIES = {"group.min.session.timeout.ms": 1000, "transaction.state.log.num.partitions": 3}
# A rollup is emitted every 5 s, and a standing result a second after that.
_LAST_EMISSIONS_S = 7


def run(folder, faults, least_faults, least_events, events_per_s, restarts, seed):
    """Prints what happens, and raises an AssertionError unless the workers were exact."""
    random, recoveries = Random(seed), defaultdict(list)
    with cluster(folder, _BROKER_PROPERTIES) as brokers, Rig(brokers, folder) as rig:
        with Traffic(rig.servers, rig.events, events_per_s) as traffic:
            for role in ("all", "ingest", "window", "combiner"):
                rig.start(role)
            _wait_until_well(rig, traffic)
            for done, name in enumerate(_in_rounds(list(faults), random)):
                if done >= least_faults and traffic.events >= least_events:
                    break
                # So that faults do not always strike just after a commit.
                time.sleep(random.random())
                began_at = time.monotonic()
                faults[name](rig, traffic, random)
                _wait_until_well(rig, traffic)
                recoveries[name].append(time.monotonic() - began_at)
                print(f"{traffic.events:>12,} events  {recoveries[name][-1]:5.1f} s  {name}", flush=True)
            _time_restarts(rig, traffic, restarts)
        for name in ("all", "combiner"):
            rig.wait_fresh(traffic, name)
        time.sleep(_LAST_EMISSIONS_S)
        windows, sketches = verdict.check(rig, traffic, ("all", "combiner"))
    print("\nSeconds from a fault's start until it is undone, all are ready and answers are fresh: median, worst")
    for name in faults:
        print(f"{len(recoveries[name]):3} x {name:<34} {median(recoveries[name]):5.1f} {max(recoveries[name]):5.1f}")
    print(
        f"\nExact: {traffic.events:,} events through {sum(map(len, recoveries.values()))} faults. {windows:,} windows "
        f"have the counts of an undisturbed run, and its {sketches:,} Theta sketches byte for byte."
    )


def _in_rounds(names, random):
    while True:
        yield from random.sample(names, len(names))


def _wait_until_well(rig, traffic):
    for name in ("all", "ingest", "window", "combiner"):
        rig.wait_ready(name)
    rig.wait_fresh(traffic, "combiner")


def _time_restarts(rig, traffic, warm_restarts):
    """Of the worker that runs every role, while the others go on: with no store, then with the store that it left."""
    for warm in [False, *[True] * warm_restarts]:
        written_before = sum(rig.end_offsets(rig.topic("snapshots")))
        time.sleep(2)
        rig.wait_fresh(traffic, "all")
        rig.stop("all")
        worker = rig.start("all", warm=warm)
        rig.wait("assignments", lambda worker=worker: len(_assignment_times(worker)) == 2)
        rig.wait_fresh(traffic, "all")
        took_s, read = time.time() - max(_assignment_times(worker).values()), worker.metric("snapshots_read_total")
        new = sum(rig.end_offsets(rig.topic("snapshots"))) - written_before
        print(
            f"{'Warm' if warm else 'No'} store: fresh {took_s:.1f} s after assignment; read {read:,.0f} snapshots, "
            f"where {new:,} offsets of {written_before + new:,} were new",
            flush=True,
        )
        assert read > 0 and (read <= new or not warm), "a warm restart reads more than what is new"


def _assignment_times(worker):
    lines = [line.split() for line in worker.output().splitlines()]
    return {
        words[2]: datetime.fromisoformat(words[0]).timestamp()
        for words in lines
        if words[2:4] in (["ingest:", "assigned"], ["window:", "assigned"])
    }
