"""Why events have lately been refused, as /v1/status gives it."""

from collections import Counter, deque
from typing import Any

from streamsketch._records.dead_letters import DeadLetter

MOST_LETTERS = 1000
_MOST_REASONS = 20
_LONGEST_TEXT = 300


class RecentLetters:
    def __init__(self) -> None:
        self._letters: deque[tuple[int, str, dict[str, Any]]] = deque(maxlen=MOST_LETTERS)

    def add(self, letter: DeadLetter, offset: int = 0) -> None:
        """`offset` is its own, in NAME.dead-letters. The event itself is not kept."""
        place = {"topic": letter.topic[:_LONGEST_TEXT], "partition": letter.partition, "offset": letter.offset}
        self._letters.append((offset, letter.reason[:_LONGEST_TEXT], place | {"detail": letter.detail[:_LONGEST_TEXT]}))

    def drop_before(self, offset: int) -> None:
        while self._letters and self._letters[0][0] < offset:
            self._letters.popleft()

    def reasons(self) -> list[dict[str, Any]]:
        """The commonest first, each with its newest example."""
        counts = Counter(reason for _, reason, _ in self._letters)
        examples = {reason: example for _, reason, example in self._letters}
        return [{"reason": name, "count": count, **examples[name]} for name, count in counts.most_common(_MOST_REASONS)]
