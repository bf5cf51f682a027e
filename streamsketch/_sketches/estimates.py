"""What a sketch says to a question."""

from typing import NamedTuple


class Interval(NamedTuple):
    estimate: float
    lower: float
    upper: float

    def around(self, estimate: float) -> "Interval":
        return Interval(estimate, min(self.lower, estimate), max(self.upper, estimate))

    def within(self, least: float, most: float) -> "Interval":
        return Interval(*(min(max(value, least), most) for value in self))

    def overlaps(self, other: "Interval") -> bool:
        return self.lower <= other.upper and other.lower <= self.upper


class Estimate(NamedTuple):
    interval: Interval | None
    """None where the answer is undefined, as for the quantile of nothing."""
    exact: bool
    retained: int
    theta: float | None = None
    """Of an answer that rests on a sample of ids."""
    n: int | None = None
