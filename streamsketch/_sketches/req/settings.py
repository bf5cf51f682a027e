"""A metric of `type = "req"`."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

from pydantic import AfterValidator

from streamsketch._sketches.metric import Metric, Override


def _req_k(k: int) -> int:
    if not 4 <= k <= 1024 or k % 2:
        raise ValueError("an even number from 4 to 1024")
    return k


_ReqK = Annotated[int, AfterValidator(_req_k)]


class ReqOverride(Override):
    k: _ReqK


class ReqMetric(Metric):
    """Quantiles of a number."""

    type: Literal["req"]
    k: _ReqK = 12
    """An even number. The error of a rank falls as 1 / k."""
    high_rank_accuracy: bool = True
    """Whether the high ranks (p99) or the low ones (p1) are the sharpest."""
    overrides: tuple[ReqOverride, ...] = ()
    """Another k for some keys. The first match wins."""

    fixed_keys: ClassVar[tuple[str, ...]] = (*Metric.fixed_keys, "high_rank_accuracy")

    def k_of(self, key: Mapping[str, str]) -> int:
        return next((override.k for override in self.overrides if override.matches(key)), self.k)
