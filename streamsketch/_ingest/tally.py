"""What became of the events that were read."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Self

EXAMPLES = 3
SAMPLED_FIELDS = 200


class Reason(NamedTuple):
    outcome: Literal["skipped", "rejected"]
    name: str
    metric: str
    """Empty where the whole event could not be read."""


class Example(NamedTuple):
    partition: int
    offset: int
    """For a file, the line."""
    detail: str


@dataclass
class Tally:
    """An event is rejected if any metric refused it, else counted if any took it, else skipped."""

    counted: int = 0
    skipped: int = 0
    rejected: int = 0
    counted_by_metric: Counter[str] = field(default_factory=Counter)
    reasons: Counter[Reason] = field(default_factory=Counter)
    examples: dict[Reason, list[Example]] = field(default_factory=dict)
    """The first few of each reason."""
    fields_found: set[str] = field(default_factory=set)
    """The configured paths that some event had, even as null."""
    fields_sample: set[str] = field(default_factory=set)
    """Paths that events do have, gathered while some configured one is not found."""

    @property
    def read(self) -> int:
        return self.counted + self.skipped + self.rejected

    @property
    def expired_in(self) -> set[str]:
        """The metrics for which some event was past retention."""
        return {reason.metric for reason in self.reasons if reason.name == "expired"}

    def missing(self, paths: Iterable[str]) -> list[str]:
        return [path for path in paths if path not in self.fields_found]

    def note(self, reason: Reason, examples: list[Example], count: int = 1) -> None:
        self.reasons[reason] += count
        self.examples[reason] = sorted(self.examples.get(reason, []) + examples)[:EXAMPLES]

    def sample_fields(self, paths: set[str]) -> None:
        self.fields_sample.update(sorted(paths - self.fields_sample)[: SAMPLED_FIELDS - len(self.fields_sample)])

    def __iadd__(self, other: "Tally") -> Self:
        self.counted += other.counted
        self.skipped += other.skipped
        self.rejected += other.rejected
        self.counted_by_metric.update(other.counted_by_metric)
        for reason, count in other.reasons.items():
            self.note(reason, other.examples[reason], count)
        self.fields_found |= other.fields_found
        self.sample_fields(other.fields_sample)
        return self
