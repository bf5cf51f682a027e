"""What a worker needs of each of its agents."""

from typing import Protocol

from streamsketch_agents._runtime.ownership import Allotment


class Agent(Protocol):
    @property
    def topics(self) -> list[str]:
        """Its consumer group shares out the partitions of these."""

    async def run_partition(self, allotment: Allotment, topic: str, partition: int) -> None:
        """Works on a partition that it owns. Whenever this returns or fails, it is called afresh."""
