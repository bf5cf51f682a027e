"""Checks the keys of partials, which anyone who may write to the topic could have made."""

from itertools import filterfalse

from streamsketch._config import Definition
from streamsketch._kernel.routing import partitions_of
from streamsketch._records.keys import key_pattern


class Admission:
    def __init__(self, definition: Definition, partition: int, partitions: int) -> None:
        self._metrics = definition.metrics
        self._patterns = {name: key_pattern(metric.by) for name, metric in definition.metrics.items()}
        self._partition = partition
        self._partitions = partitions

    def refusals(self, metric: str, keys: list[str]) -> dict[str, str]:
        """What is wrong with any of these keys, by key."""
        owners = partitions_of(metric, keys, self._partitions)
        refusals = {}
        if owners.count(self._partition) < len(keys):
            strays = (key for key, owner in zip(keys, owners, strict=True) if owner != self._partition)
            refusals = dict.fromkeys(strays, "it is a key of another partition")
        for key in filterfalse(self._patterns[metric].fullmatch, keys):
            refusals[key] = (
                f"the metric's key is compact JSON with the sorted fields {sorted(self._metrics[metric].by)}"
            )
        return refusals
