"""The error of each Theta algorithm as its stream grows: the "pitchfork" plots of DataSketches."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamsketch._accuracy.report import (
    NOISE_SIGMAS,
    Check,
    Curve,
    Floats,
    Panel,
    Report,
    Track,
    contours,
    error_check,
    miss_check,
    rms,
)
from streamsketch._accuracy.streams import grow, octaves, rebuilt
from streamsketch._sketches.theta.sketch import ThetaSketch

K = 4096
POINTS_PER_OCTAVE = 16
SIZES = octaves(10, 20, POINTS_PER_OCTAVE)
STANDARD_ERROR = 1 / math.sqrt(K)
ALPHA_ERROR = 1 / math.sqrt(2 * K)


@dataclass(frozen=True)
class _Fork:
    """One way to read a sketch, and its errors by trial and size."""

    name: str
    errors: Floats
    misses: NDArray[np.bool_]  # By trial, octave and side, at 2 sigmas.

    def panel(self, reference: float, formula: str) -> Panel:
        curves = [*contours(SIZES, self.errors, 2), Curve("mean", SIZES, self.errors.mean(axis=0), 4)]
        for sigmas in (-2, -1, 1, 2):
            label = f"multiples of {formula}" if sigmas == 1 else ""
            curves.append(Curve(label, SIZES[[0, -1]], [sigmas * reference] * 2, abs(sigmas), "dashed"))
        return Panel(self.name, "distinct items", "relative error", curves)

    def checks(self) -> list[Check]:
        noise = NOISE_SIGMAS * float(rms(self.errors).max()) / math.sqrt(len(self.errors))
        bias = float(np.abs(self.errors.mean(axis=0)).max())
        return [Check(f"{self.name}: largest bias", bias, "near", 0, noise), miss_check(self.name, self.misses, 2)]

    def final_error(self, expected: float) -> Check:
        return error_check(f"{self.name}: error at 2^20", self.errors[:, -1], expected)


def quickselect(quick: bool, track: Track) -> Report:
    live, trimmed = _run("quickselect", {"QuickSelect": _as_it_is, "QuickSelect, rebuilt": rebuilt}, quick, track)
    # Just after theta drops the sketch holds k hashes, and just before, 15k/8.
    teeth = rms(live.errors[:, -2 * POINTS_PER_OCTAVE :])
    fullest = 1 / math.sqrt(15 * K / 8)
    noise = NOISE_SIGMAS / math.sqrt(2 * len(live.errors))
    checks = [
        Check("QuickSelect: top of the sawtooth", teeth.max(), "near", STANDARD_ERROR, noise * STANDARD_ERROR),
        Check("QuickSelect: foot of the sawtooth", teeth.min(), "near", fullest, noise * fullest),
        trimmed.final_error(STANDARD_ERROR),
    ]
    panels = [fork.panel(STANDARD_ERROR, "1/√k") for fork in (live, trimmed)]
    return _report("QuickSelect", panels, checks, live, trimmed)


def kmv(quick: bool, track: Track) -> Report:
    (fork,) = _run("kmv", {"KMV": _as_it_is}, quick, track)
    return _report("KMV", [fork.panel(STANDARD_ERROR, "1/√k")], [fork.final_error(STANDARD_ERROR)], fork)


def alpha(quick: bool, track: Track) -> Report:
    live, compacted = _run("alpha", {"Alpha": _as_it_is, "Alpha, compacted": ThetaSketch.compact}, quick, track)
    panels = [live.panel(ALPHA_ERROR, "1/√(2k)"), compacted.panel(STANDARD_ERROR, "1/√k")]
    checks = [live.final_error(ALPHA_ERROR), compacted.final_error(STANDARD_ERROR)]
    return _report("Alpha", panels, checks, live, compacted)


def _as_it_is(sketch: ThetaSketch) -> ThetaSketch:
    return sketch


def _run(
    algorithm: str, readings: dict[str, Callable[[ThetaSketch], ThetaSketch]], quick: bool, track: Track
) -> list[_Fork]:
    trials = 128 if quick else 4096
    bounded = len(SIZES[::POINTS_PER_OCTAVE])
    forks = [_Fork(name, np.empty((trials, len(SIZES))), np.empty((trials, bounded, 2), bool)) for name in readings]
    for trial in track(range(trials)):
        sketch = ThetaSketch(K, algorithm=algorithm)
        for point, size in grow(sketch, trial, SIZES):
            for fork in forks:
                read = readings[fork.name](sketch)
                fork.errors[trial, point] = read.estimate / size - 1
                if point % POINTS_PER_OCTAVE == 0:
                    lower, upper = read.bounds(2)
                    fork.misses[trial, point // POINTS_PER_OCTAVE] = size < lower, size > upper
    return forks


def _report(name: str, panels: list[Panel], checks: list[Check], *forks: _Fork) -> Report:
    settings = {"k": K, "trials": len(forks[0].errors), "points_per_octave": POINTS_PER_OCTAVE}
    return Report(name, settings, panels, checks + [check for fork in forks for check in fork.checks()])
