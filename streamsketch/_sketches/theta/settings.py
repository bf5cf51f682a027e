"""A metric of `type = "theta"`."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from streamsketch._sketches.metric import Metric, Override


def _theta_k(k: int) -> int:
    if not 16 <= k <= 2**26 or k & (k - 1):
        raise ValueError(f"a power of two from 16 to {2**26}")
    return k


def _samples_something(p: float) -> float:
    if p < 2**-63:
        raise ValueError("at least 2^-63")
    return p


_ThetaK = Annotated[int, AfterValidator(_theta_k)]
_Probability = Annotated[float, Field(gt=0, le=1), AfterValidator(_samples_something)]


class ThetaOverride(Override):
    k: _ThetaK | None = None
    p: _Probability | None = None


class ThetaMetric(Metric):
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

    fixed_keys: ClassVar[tuple[str, ...]] = (*Metric.fixed_keys, "hash", "seed", "id_type")

    def k_and_p(self, key: Mapping[str, str]) -> tuple[int, float]:
        for override in self.overrides:
            if override.matches(key):
                return override.k or self.k, override.p or self.p
        return self.k, self.p

    def notes(self) -> list[str]:
        note = (
            f'algorithm: "{self.algorithm}" stores the same sketches as the default. Every window is merged from '
            "parts, and a merge keeps the k smallest hashes whichever algorithm made them"
        )
        return [] if self.algorithm == "quickselect" else [note]

    @model_validator(mode="after")
    def _alpha_has_room(self) -> Self:
        smallest_k = min([self.k, *(override.k for override in self.overrides if override.k)])
        if self.algorithm == "alpha" and smallest_k < 512:
            raise ValueError(f'k: got {smallest_k}, wants at least 512 with algorithm = "alpha"')
        return self
