"""The events and config that both versions are given, and the true answers."""

import json
import random
from collections import defaultdict
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

ZONE = ZoneInfo("Europe/Berlin")
# The clocks go forward two days later.
FIRST_DAY = datetime(2024, 3, 29, tzinfo=ZONE)
ABANDONED = 'visitors{page="/cart"} - visitors{page="/paid"}'
WINDOWS = f'size = "1h"\nrollups = ["1d"]\ntimezone = "{ZONE}"'
# `visitors` stays exact, while `sampled` and `latency` soon estimate.
METRICS = f"""
[metrics.visitors]
type = "theta"
field = "user"
by = ["page", "country"]

[metrics.sampled]
type = "theta"
field = "user"
by = ["page"]
k = 16

[metrics.latency]
type = "req"
field = "ms"
by = ["page"]

[queries.abandoned]
expr = '{ABANDONED}'
step = "1d"
"""


def configure(deployment, input='time = "ts"'):
    deployment.configure(metrics=METRICS, windows=WINDOWS, input=input)


def write_config(folder):
    path = folder / "shop.toml"
    path.write_text(f'name = "shop"\n[input]\ntime = "ts"\n[windows]\n{WINDOWS}\n{METRICS}')
    return path


def visits(count, seed, days=(0, 4)):
    """In no order, between two midnights that are counted from FIRST_DAY."""
    draw = random.Random(seed)
    start_ms, end_ms = (int((FIRST_DAY + timedelta(days=day)).timestamp() * 1000) for day in days)
    return [
        {
            "ts": draw.randrange(start_ms, end_ms),
            "user": f"user-{draw.randrange(3000)}",
            "page": draw.choices(["/", "/cart", "/paid"], [6, 3, 1])[0],
            "country": draw.choice(["DE", "FR", "Österreich"]),
            "ms": round(draw.lognormvariate(4, 1), 1),
        }
        for _ in range(count)
    ]


def write_events(path, events):
    path.write_text("".join(f"{json.dumps(event)}\n" for event in events))
    return path


def send(deployment, events):
    for partition in range(2):
        deployment.send([json.dumps(event).encode() for event in events[partition::2]], partition=partition)


def users(events, page=None):
    return {event["user"] for event in events if page in (None, event["page"])}


def by_day(events):
    """Under each day's start, as an answer's `from` spells it."""
    days = defaultdict(list)
    for event in events:
        midnight = datetime.fromtimestamp(event["ts"] // 1000, ZONE).replace(hour=0, minute=0, second=0)
        days[f"{midnight.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"].append(event)
    return days


def abandoned_by_day(events):
    return {day: len(users(some, "/cart") - users(some, "/paid")) for day, some in by_day(events).items()}


def wait_counted(worker, events):
    """Fails if any metric counts more."""
    for metric in ("visitors", "sampled", "latency"):
        worker.wait_count(len(events), metric)
    return worker


def wait_published(deployment, worker, events):
    def published():
        return {row["from"]: row["estimate"] for row in deployment.latest("results").values()}

    worker.wait(lambda: published() == abandoned_by_day(events))
