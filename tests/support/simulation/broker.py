"""The cluster's side of Kafka: topics, the transaction coordinator and the group coordinator."""

from collections import defaultdict
from dataclasses import dataclass

from aiokafka.errors import ProducerFenced

from streamsketch_agents._kafka.membership import Assignment
from tests.support.simulation.partition import Partition, Transaction

TRANSACTION_TIMEOUT_S = 60


class Broker:
    def __init__(self, loop, random, session_timeout_s):
        self._loop = loop
        self._random = random
        self.topics = {}
        self.settings = {}
        self.groups = defaultdict(lambda: Group(self, loop, random, session_timeout_s))
        self.coordinators = defaultdict(lambda: Coordinator(loop, random, producer_id=len(self.coordinators) + 1))

    def create(self, topic, partitions, settings):
        self.topics.setdefault(topic, [Partition() for _ in range(partitions)])
        self.settings.setdefault(topic, {"cleanup.policy": "delete", "max.message.bytes": 1 << 20} | dict(settings))

    def add_partition(self, topic, group):
        self.topics[topic].append(Partition())
        self._loop.later(self._random.uniform(0, 5), self.groups[group].rebalance)

    def compact(self):
        for topic, partitions in self.topics.items():
            for partition in partitions if self.settings[topic]["cleanup.policy"] == "compact" else ():
                partition.compact()

    def committed(self, topic):
        return [record for partition in self.topics[topic] for record in partition.committed()]


class Coordinator:
    """Of one transactional id. An outcome is decided at once, and its markers reach the partitions one by one."""

    def __init__(self, loop, random, producer_id):
        self._loop = loop
        self._random = random
        self._producer_id = producer_id
        self._transaction = None
        self._timeout = None
        self._waiting = []
        self.epoch = 0

    def fence(self):
        self.epoch += 1
        self._end(committed=False)

    def once_marked(self, callback):
        """A producer can neither start nor write while the markers of the last transaction are on their way."""
        if self._transaction and self._transaction.committed is not None:
            self._waiting.append(callback)
        else:
            callback()

    def append(self, epoch, partition, pairs):
        self.check(epoch)
        if self._transaction is None:
            self._transaction = Transaction(self._producer_id)
            self._timeout = self._loop.later(TRANSACTION_TIMEOUT_S, self.fence)
        return partition.append(pairs, self._transaction)

    def commit(self, epoch):
        self.check(epoch)
        self._end(committed=True)

    def check(self, epoch):
        if epoch != self.epoch:
            raise ProducerFenced

    def _end(self, committed):
        if (transaction := self._transaction) and transaction.committed is None:
            transaction.committed = committed
            self._timeout.cancel()
            for partition in transaction.partitions:
                longest_s = 2 if self._random.random() < 0.05 else 0.01
                self._loop.later(self._random.uniform(0, longest_s), self._mark, partition)

    def _mark(self, partition):
        partition.mark(self._transaction, self._loop.now_ms())
        if not self._transaction.partitions:
            self._transaction, waiting, self._waiting = None, self._waiting, []
            for callback in waiting:
                callback()


@dataclass(eq=False)
class Member:
    topics: list[str]
    generation: int | None = None
    on_assignment: object = None
    """Set while it waits for the others to join."""
    expiry: object = None


class Group:
    """Eager: a rebalance ends when every member has joined again, or has been silent for the session timeout."""

    def __init__(self, broker, loop, random, session_timeout_s):
        self._broker = broker
        self._loop = loop
        self._random = random
        self._session_timeout_s = session_timeout_s
        self._members = []
        self._generation = 0

    def join(self, member, on_assignment):
        if member not in self._members:
            self._members.append(member)
        if member.expiry:
            member.expiry.cancel()
        member.on_assignment = on_assignment
        self.rebalance()

    def heartbeat(self, member):
        """Whether its assignment still holds."""
        if member in self._members:
            self._start_session(member)
        return member in self._members and member.generation == self._generation

    def leave(self, member):
        if member in self._members:
            self._members.remove(member)
            self.rebalance()

    def rebalance(self):
        self._generation += 1
        if not self._members or not all(member.on_assignment for member in self._members):
            return
        members = self._random.sample(self._members, len(self._members))
        counts = {topic: len(self._broker.topics[topic]) for topic in members[0].topics}
        partitions = [(topic, number) for topic, count in counts.items() for number in range(count)]
        for turn, member in enumerate(members):
            on_assignment, member.on_assignment, member.generation = member.on_assignment, None, self._generation
            self._start_session(member)
            on_assignment(Assignment(frozenset(partitions[turn :: len(members)]), counts))

    def _start_session(self, member):
        if member.expiry:
            member.expiry.cancel()
        member.expiry = self._loop.later(self._session_timeout_s, self.leave, member)
