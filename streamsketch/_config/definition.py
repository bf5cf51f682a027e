"""The part of a config that is stored with the sketches, and the rules for changing it."""

from collections.abc import Iterator
from typing import Any

import orjson

from streamsketch._config.metrics import AnyMetric
from streamsketch._config.queries import Combiner, StandingQuery
from streamsketch._config.windows import Windows
from streamsketch._errors import UsageError
from streamsketch._settings import Section
from streamsketch._sketches.registry import FAMILIES


class Definition(Section):
    """What a reader needs to understand the stored snapshots. It holds no address and no secret."""

    name: str
    input_timezone: str
    windows: Windows
    metrics: dict[str, AnyMetric]
    combiner: Combiner
    queries: dict[str, StandingQuery]
    retired: tuple[str, ...] = ()
    """Metrics that have left the config. Their stored windows can still be queried."""

    @property
    def sample_budget(self) -> int:
        sizes = (metric.largest_k for metric in self.metrics.values() if FAMILIES[metric.type].is_set)
        return max([self.combiner.sample_budget, *sizes])

    def to_document(self) -> dict[str, Any]:
        return self.model_dump(mode="json", by_alias=True)

    def succeeding(self, stored: "Definition", start_afresh: str) -> "Definition":
        """This definition with the metrics that only `stored` has, as retired ones.

        Refuses a change that would mix incompatible sketches; `start_afresh` tells the user how to begin again.
        """
        if conflicts := list(self._conflicts(stored)):
            raise UsageError(
                "the config does not fit what is already stored:\n  "
                + "\n  ".join(conflicts)
                + f"\nChange it back, give a changed metric a new name, or {start_afresh}."
            )
        retired = tuple(name for name in stored.metrics if name not in self.metrics)
        return self.model_copy(update={"metrics": stored.metrics | self.metrics, "retired": retired})

    def _conflicts(self, stored: "Definition") -> Iterator[str]:
        was, now = stored._fixed_settings(), self._fixed_settings()
        for key, value in now.items():
            if was.get(key, value) != value:
                yield f"{key} is {orjson.dumps(value).decode()}, but was {orjson.dumps(was[key]).decode()}"

    def _fixed_settings(self) -> dict[str, Any]:
        settings: dict[str, Any] = {
            "input.timezone": self.input_timezone,
            "windows.size": str(self.windows.size),
            "windows.timezone": self.windows.timezone.key,
        }
        for name, metric in self.metrics.items():
            values = metric.model_dump(mode="json") | {"by": sorted(metric.by)}
            settings |= {f"metrics.{name}.{key}": values[key] for key in metric.fixed_keys}
        return settings
