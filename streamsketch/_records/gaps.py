"""A gap is a stretch of event time in which a metric is known to lack input."""

from collections.abc import Collection, Iterable
from typing import Literal, NamedTuple

from streamsketch._time import EARLIEST_MS, END_OF_TIME, LATEST_MS, START_OF_TIME, Grid, format_instant

Reason = Literal[
    "began", "out", "deleted", "unreadable", "recreated", "partials", "files", "expired", "new_keys", "some_keys"
]
KEY_REASONS = ("new_keys", "some_keys")
"""The total is whole, and only keys are missing: those that are not stored, or once more have been let in, any."""

_TOO_MANY_KEYS = "it had passed max_keys, so new keys were counted together as (overflow)"
_WHY: dict[Reason, str] = {
    "began": "it began counting after them",
    "out": "it was out of the config",
    "deleted": "Kafka deleted them before they were read",
    "unreadable": "a record batch could not be read, and is in the dead letters",
    "recreated": "its topic was deleted and made again, with whatever was unread",
    "partials": "their partial sketches were deleted or damaged in Kafka",
    "files": "they were ingested without it; ingest those files again",
    "expired": "they were deleted or refused under an earlier retention",
    "new_keys": _TOO_MANY_KEYS,
    "some_keys": _TOO_MANY_KEYS,
}
# For each metric and reason. Past it the nearest are joined, so that records stay small.
_MOST_GAPS = 64


class Gap(NamedTuple):
    metric: str
    reason: Reason
    from_ms: int
    to_ms: int


def warning_of(alike: Collection[Gap]) -> str:
    """For gaps of one metric and reason."""
    (metric, reason, from_ms, _), to_ms = min(alike), max(gap.to_ms for gap in alike)
    start, end = (format_instant(edge) if EARLIEST_MS < edge < LATEST_MS else None for edge in (from_ms, to_ms))
    when = f"from {start} to {end}" if start and end else f"since {start}" if start else f"before {end}"
    when = f"{'at times ' * (len(alike) > 1)}{when}" if start or end else "at unknown times"
    return f"{metric} lacks {'keys' if reason in KEY_REASONS else 'events'} {when}: {_WHY[reason]}"


def in_windows(gaps: Iterable[Gap], grid: Grid) -> list[Gap]:
    """Widened to whole windows, and joined."""
    return joined(
        gap._replace(
            from_ms=grid.floor(gap.from_ms) if gap.from_ms > EARLIEST_MS else START_OF_TIME,
            to_ms=grid.ceil(gap.to_ms) if gap.to_ms < LATEST_MS else END_OF_TIME,
        )
        for gap in gaps
        if max(gap.from_ms, EARLIEST_MS) < min(gap.to_ms, LATEST_MS)
    )


def joined(gaps: Iterable[Gap]) -> list[Gap]:
    """In order, with those of one metric and reason that touch as one. Expiry leaves only one for each metric."""
    alike: dict[tuple[str, Reason], list[Gap]] = {}
    for gap in sorted(gaps):
        kept = alike.setdefault(gap[:2], [])
        if kept and (gap.from_ms <= kept[-1].to_ms or gap.reason == "expired"):
            kept[-1] = kept[-1]._replace(to_ms=max(kept[-1].to_ms, gap.to_ms))
        else:
            kept.append(gap)
        if len(kept) > _MOST_GAPS:
            _, place = min((kept[at].from_ms - kept[at - 1].to_ms, at) for at in range(1, len(kept)))
            kept[place - 1 : place + 1] = [kept[place - 1]._replace(to_ms=kept[place].to_ms)]
    return [gap for kept in alike.values() for gap in kept]
