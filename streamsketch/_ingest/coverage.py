"""Keeps the record of what each metric has missed in an input partition, and turns such records into gaps.

The times of events that were read for other metrics are known. Those of events that nobody could read are not, so they
are taken to lie between their neighbours', give or take `grace`. One that was later than that cannot be placed.
"""

from collections.abc import Iterable, Iterator

from streamsketch._config import Definition
from streamsketch._records.gaps import Gap, Reason
from streamsketch._records.meta import IngestCheckpoint, Missed
from streamsketch._time import END_OF_TIME, START_OF_TIME
from streamsketch._time.parsing import Range

# Offsets that are gone for good need not be kept apart, so past this many such records the oldest are joined.
_MOST_HOLES = 64
_HOLES = ("deleted", "unreadable", "recreated")


class Coverage:
    """Of one partition, from its checkpoint on, under one definition. `first` is the pipeline's first definition."""

    def __init__(
        self, topic: str, checkpoint: IngestCheckpoint, definition: Definition, first: Definition, now_ms: int
    ) -> None:
        self._definition = definition
        self._grace_ms = definition.windows.grace_ms
        self._checkpoint = checkpoint
        self._position = checkpoint.position
        self._newest_ms = checkpoint.newest_ms
        self.metrics = _reading(topic, definition, definition.live_metrics)
        self.missed = list(checkpoint.missed)
        counted = checkpoint.metrics
        if counted is None:
            counted = _reading(topic, first, first.live_metrics)
            self._leave(_reading(topic, first, first.retired))
        # A metric misses nothing more in a topic that is no longer its own.
        for missed in self.missed[:]:
            if missed.is_open and not _reading(topic, definition, missed.metrics):
                self._close(missed)
        for name in _reading(topic, definition, definition.retired):
            if not self._open_record(name):
                # It may have come and gone since the checkpoint, or have left before the partition was first read.
                if name not in counted:
                    self._join(name, counted, now_ms)
                self._leave([name])
        if not self.metrics and (of_input := _of_input(definition, counted)):
            # The topic has left input.topics, so a metric that is added later lacks what it gave the others.
            for name in _of_input(definition, definition.live_metrics):
                if name not in of_input and not any(missed.metrics == (name,) for missed in self.missed):
                    self._join(name, counted, checkpoint.watermark_ms)
        for name in self.metrics:
            if name not in counted:
                self._join(name, counted, now_ms)

    def note_read(self, to_offset: int, times: Range | None, now_ms: int) -> None:
        """`times` are those of the events, by the time fields of the metrics that count."""
        newest_ms = self._newest_ms or START_OF_TIME
        # The first events after a hole tell where it ends, unless all of them are late.
        if times and times[1] + self._grace_ms > newest_ms and (hole := self._hole_just_passed()):
            to_ms = min(hole.to_ms, max(times[1], newest_ms) + self._grace_ms)
            self.missed[self.missed.index(hole)] = _changed(hole, from_ms=min(hole.from_ms, times[0]), to_ms=to_ms)
        self._extend_open(to_offset, times, now_ms)
        if times:
            self._newest_ms = max(times[1] - 1, newest_ms)

    def note_hole(self, reason: Reason, to_offset: int, now_ms: int) -> None:
        """Nobody can read the offsets from the position up to this one."""
        from_ms = START_OF_TIME if self._newest_ms is None else min(self._newest_ms, now_ms) - self._grace_ms
        times = from_ms, max(now_ms, self._newest_ms or START_OF_TIME) + self._grace_ms
        hole = _missed(self.metrics, reason, (self._position, to_offset), times)
        if (before := self._hole_just_passed()) and before.reason == reason:
            self.missed.remove(before)
            hole = _joined(before, hole)
        self._extend_open(to_offset, times, now_ms)
        alike = [each for each in self.missed if each.reason == reason]
        if len(alike) >= _MOST_HOLES:
            self.missed = [_joined(*alike[:2]), *(each for each in self.missed if each not in alike[:2])]
        self.missed.append(hole)

    def note_expired(self, names: Iterable[str], now_ms: int) -> None:
        """These metrics have refused events as past retention, which may grow later."""
        for name in names:
            earlier = [each for each in self.missed if (each.metrics, each.reason) == ((name,), "expired")]
            to_ms = max([self._definition.kept_from_ms(name, now_ms), *(each.to_ms for each in earlier)])
            refused = _missed((name,), "expired", (0, self._position), (START_OF_TIME, to_ms))
            self.missed = [refused, *(each for each in self.missed if each not in earlier)]

    def gaps(self) -> Iterator[Gap]:
        for missed in self.missed:
            from_ms, to_ms = missed.from_ms, missed.to_ms
            if missed.is_open and not self.metrics:
                # Nobody reads the topic any more, so all that has come since is missed.
                reached_ms = min(self._checkpoint.watermark_ms, self._newest_ms or END_OF_TIME)
                from_ms, to_ms = min(from_ms, reached_ms), END_OF_TIME
            yield from (Gap(name, missed.reason, from_ms, to_ms) for name in missed.metrics)

    def _hole_just_passed(self) -> Missed | None:
        holes = [missed for missed in self.missed if missed.reason in _HOLES]
        return holes[-1] if holes and holes[-1].to_offset == self._position else None

    def _leave(self, names: Iterable[str]) -> None:
        here = self._position, self._position
        self.missed += [_missed((name,), "out", here, (END_OF_TIME, START_OF_TIME), is_open=True) for name in names]

    def _close(self, missed: Missed) -> None:
        place = self.missed.index(missed)
        self.missed[place : place + 1] = [_changed(missed, is_open=False)] * (missed.from_ms < missed.to_ms)

    def _join(self, name: str, counted: tuple[str, ...], now_ms: int) -> None:
        if absence := self._open_record(name):
            self._close(absence)
            return
        ends = [missed.to_ms for missed in self.missed]
        if self._checkpoint.events:
            knows_times = self._newest_ms is not None and self._definition.shares_time(name, counted)
            ends.append((self._newest_ms or 0) + 1 if knows_times else now_ms + self._grace_ms)
        if self._checkpoint.dead_letters:
            # A replay gives them only to the metrics that refused them, and their times are not known.
            ends.append(now_ms + self._grace_ms)
        if ends:
            self.missed.append(_missed((name,), "began", (0, self._position), (START_OF_TIME, max(ends))))

    def _extend_open(self, to_offset: int, times: Range | None, now_ms: int) -> None:
        for place, missed in enumerate(self.missed):
            if missed.is_open and to_offset != missed.to_offset:
                unknown = times and not self._definition.shares_time(missed.metrics[0], self.metrics)
                from_ms, to_ms = (
                    (START_OF_TIME, now_ms + self._grace_ms) if unknown else times or (END_OF_TIME, START_OF_TIME)
                )
                self.missed[place] = _changed(
                    missed, to_offset=to_offset, from_ms=min(missed.from_ms, from_ms), to_ms=max(missed.to_ms, to_ms)
                )
        self._position = to_offset

    def _open_record(self, name: str) -> Missed | None:
        return next((missed for missed in self.missed if missed.is_open and missed.metrics == (name,)), None)


def _reading(topic: str, definition: Definition, names: Iterable[str]) -> tuple[str, ...]:
    return tuple(name for name in names if topic in definition.topics_of(name))


def _of_input(definition: Definition, names: Iterable[str]) -> list[str]:
    """Those with no topics of their own."""
    return [name for name in names if not definition.metrics[name].topics]


def _missed(metrics: tuple[str, ...], reason: Reason, offsets: Range, times: Range, is_open: bool = False) -> Missed:
    return Missed(
        metrics=metrics,
        reason=reason,
        from_offset=offsets[0],
        to_offset=offsets[1],
        from_ms=times[0],
        to_ms=times[1],
        is_open=is_open,
    )


def _changed(missed: Missed, **fields: object) -> Missed:
    return missed.model_copy(update=fields)


def _joined(earlier: Missed, later: Missed) -> Missed:
    metrics = tuple(dict.fromkeys(earlier.metrics + later.metrics))
    times = min(earlier.from_ms, later.from_ms), max(earlier.to_ms, later.to_ms)
    return _missed(metrics, later.reason, (earlier.from_offset, later.to_offset), times)
