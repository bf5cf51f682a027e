"""Checks the keys of partials, which anyone who may write to the topic could have made."""

from itertools import chain, filterfalse

from streamsketch._config import Definition
from streamsketch._keys import key_pattern
from streamsketch._native.packed import Packed
from streamsketch._records.routing import places_by_partition


class KeyCheck:
    def __init__(self, definition: Definition, partition: int, partitions: int) -> None:
        self._metrics = definition.metrics
        self._patterns = {name: key_pattern(metric.by) for name, metric in definition.metrics.items()}
        self._partition = partition
        self._partitions = partitions

    def refusals(self, metric: str, keys: Packed) -> dict[bytes, str]:
        """What is wrong with any of these keys, by key."""
        owned = places_by_partition(metric.encode(), keys, self._partitions)
        del owned[self._partition]
        refusals = dict.fromkeys(keys.pick(chain(*owned)), "it is a key of another partition")
        for key in filterfalse(self._patterns[metric].fullmatch, keys):
            refusals[key] = (
                f"the metric's key is compact JSON with the sorted fields {sorted(self._metrics[metric].by)}"
            )
        return refusals
