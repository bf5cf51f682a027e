"""Events by the real clock, and answers that hold all that has been sent."""

import json
import time

from streamsketch_agents.client import Client
from tests.support.deployment import event

MINUTE, HOUR, DAY = 60_000, 3_600_000, 86_400_000
# In a zone where it is about noon, so that no day ends during a test.
DAYS = f'size = "1d"\ntimezone = "Etc/GMT{time.gmtime().tm_hour - 12:+d}"\n'
AGAIN = '[metrics.again]\ntype = "theta"\nfield = "user"\nby = ["page"]\n'


def now_ms():
    return time.time_ns() // 1_000_000


def visits(numbers, **fields):
    return [event(f"u{number}", **fields) for number in numbers]


def daily_visits(days):
    """One for today, and one for each day before."""
    return [event(f"u{day}", ts=now_ms() - day * DAY) for day in range(days)]


def settled(worker):
    Client(worker.wait_ready().url).wait(timeout_s=60)
    return worker


def warnings(worker, expr, **parameters):
    return "\n".join(json.loads(worker.get("/v1/query", expr=expr, **parameters)[1])["warnings"])


def with_gaps(worker, expr, **parameters):
    """Each row's estimate, and whether it has `gap`."""
    return [(row["estimate"], row.get("gap", False)) for row in worker.rows(expr, **parameters)]
