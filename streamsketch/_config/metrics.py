"""The [metrics.NAME] sections."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from streamsketch._settings import FieldPath, Section, Several, TopicName, Where


def _theta_k(k: int) -> int:
    if not 16 <= k <= 2**26 or k & (k - 1):
        raise ValueError(f"a power of two from 16 to {2**26}")
    return k


def _req_k(k: int) -> int:
    if not 4 <= k <= 1024 or k % 2:
        raise ValueError("an even number from 4 to 1024")
    return k


def _samples_something(p: float) -> float:
    if p < 2**-63:
        raise ValueError("at least 2^-63")
    return p


_ThetaK = Annotated[int, AfterValidator(_theta_k)]
_ReqK = Annotated[int, AfterValidator(_req_k)]
_Probability = Annotated[float, Field(gt=0, le=1), AfterValidator(_samples_something)]


class _Override(Section):
    where: Where
    """Values of `by` fields. A list means any of."""

    def matches(self, key: Mapping[str, str]) -> bool:
        return all(key[field] in values for field, values in self.where.items())


class ThetaOverride(_Override):
    k: _ThetaK | None = None
    p: _Probability | None = None


class ReqOverride(_Override):
    k: _ReqK


class _Metric(Section):
    field: FieldPath
    """The dotted path of the id or number to sketch."""
    by: Several[FieldPath] = ()
    """The fields that make the key. Each key has its own sketch per window."""
    where: Where = Field(default_factory=dict)
    """Counts only events with these values. A list means any of."""
    topics: Several[TopicName] = ()
    """Topics to read in place of input.topics."""
    time: FieldPath | None = None
    """A time field to use in place of input.time."""
    max_keys: int = Field(default=2_000_000, ge=1)
    """The most keys that one store takes. It stops an id that was put in `by` from filling the disk."""

    def _check_overrides(self, overrides: tuple[_Override, ...]) -> None:
        for override in overrides:
            for field in override.where:
                if field not in self.by:
                    raise ValueError(f'overrides: got the field "{field}", wants one of by = {list(self.by)}')


class ThetaMetric(_Metric):
    """Distinct ids."""

    type: Literal["theta"]
    id_type: Literal["string", "int64"] = "string"
    """Use "int64" to match integer ids sketched by Spark or Druid."""
    k: _ThetaK = 4096
    """Hashes kept per key and window, a power of two. The error is about 1 / sqrt(k)."""
    p: _Probability = 1.0
    """The share of ids sampled up front."""
    algorithm: Literal["quickselect", "kmv", "alpha"] = "quickselect"
    hash: Literal["murmur3", "xxh3"] = "murmur3"
    """Only murmur3 sketches can be read by Apache DataSketches."""
    seed: int = Field(default=9001, ge=0, lt=2**63)
    overrides: tuple[ThetaOverride, ...] = ()
    """Another k or p for some keys. The first match wins."""

    @property
    def largest_k(self) -> int:
        return max([self.k, *(override.k for override in self.overrides if override.k)])

    def k_and_p(self, key: Mapping[str, str]) -> tuple[int, float]:
        for override in self.overrides:
            if override.matches(key):
                return override.k or self.k, override.p or self.p
        return self.k, self.p

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        self._check_overrides(self.overrides)
        smallest_k = min([self.k, *(override.k for override in self.overrides if override.k)])
        if self.algorithm == "alpha" and smallest_k < 512:
            raise ValueError(f'k: got {smallest_k}, wants at least 512 with algorithm = "alpha"')
        return self


class ReqMetric(_Metric):
    """Quantiles of a number."""

    type: Literal["req"]
    k: _ReqK = 12
    """An even number. The error of a rank falls as 1 / k."""
    high_rank_accuracy: bool = True
    """Whether the high ranks (p99) or the low ones (p1) are the sharpest."""
    overrides: tuple[ReqOverride, ...] = ()
    """Another k for some keys. The first match wins."""

    @property
    def largest_k(self) -> int:
        return max([self.k, *(override.k for override in self.overrides)])

    def k_of(self, key: Mapping[str, str]) -> int:
        return next((override.k for override in self.overrides if override.matches(key)), self.k)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        self._check_overrides(self.overrides)
        return self


Metric = Annotated[ThetaMetric | ReqMetric, Field(discriminator="type")]
