"""The order of a run: faults under traffic, timed restarts, and the verdict."""

import time
from collections import defaultdict
from datetime import datetime
from random import Random
from statistics import median

from chaos import verdict
from chaos.stage import Stage
from chaos.traffic import Traffic
from devtools.kafka import cluster

_BROKER_PROPERTIES = {"group.min.session.timeout.ms": 1000, "transaction.state.log.num.partitions": 3}
# A rollup is emitted every 5 s, and a standing result a second after that.
_LAST_EMISSIONS_S = 7


def run(folder, faults, least_faults, least_events, events_per_s, restarts, seed):
    """Prints what happens, and raises an AssertionError unless the workers were exact."""
    random, recoveries = Random(seed), defaultdict(list)
    with cluster(folder, _BROKER_PROPERTIES) as brokers, Stage(brokers, folder) as stage:
        with Traffic(stage.servers, stage.events, events_per_s) as traffic:
            for role in ("all", "ingest", "window", "combiner"):
                stage.start(role)
            _wait_until_well(stage, traffic)
            for done, name in enumerate(_in_rounds(list(faults), random)):
                if done >= least_faults and traffic.events >= least_events:
                    break
                # So that faults do not always strike just after a commit.
                time.sleep(random.random())
                began_at = time.monotonic()
                faults[name](stage, traffic, random)
                _wait_until_well(stage, traffic)
                recoveries[name].append(time.monotonic() - began_at)
                print(f"{traffic.events:>12,} events  {recoveries[name][-1]:5.1f} s  {name}", flush=True)
            _time_restarts(stage, traffic, restarts)
        for name in ("all", "combiner"):
            stage.wait_fresh(traffic, name)
        time.sleep(_LAST_EMISSIONS_S)
        windows, sketches = verdict.check(stage, traffic, ("all", "combiner"))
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


def _wait_until_well(stage, traffic):
    for name in ("all", "ingest", "window", "combiner"):
        stage.wait_ready(name)
    stage.wait_fresh(traffic, "combiner")


def _time_restarts(stage, traffic, warm_restarts):
    """Of the worker that runs every role, while the others go on: with no store, then with the store that it left."""
    for warm in [False, *[True] * warm_restarts]:
        written_before = sum(stage.end_offsets(stage.topic("snapshots")))
        time.sleep(2)
        stage.wait_fresh(traffic, "all")
        stage.stop("all")
        worker = stage.start("all", warm=warm)
        stage.wait("assignments", lambda worker=worker: len(_assignment_times(worker)) == 2)
        stage.wait_fresh(traffic, "all")
        took_s, read = time.time() - max(_assignment_times(worker).values()), worker.metric("snapshots_read_total")
        new = sum(stage.end_offsets(stage.topic("snapshots"))) - written_before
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
