"""Asks a worker, `streamsketch serve` or the demo over HTTP.

Example:
    client = Client("http://localhost:8080")
    client.query('users{page="/cart"} - users{page="/paid"}', start="now-7d").rows[0].estimate
"""

import time
from collections.abc import Generator, Iterable, Iterator, Sequence
from datetime import date
from typing import Any, Literal, Unpack

import orjson

from streamsketch._errors import StreamsketchError, UsageError
from streamsketch_agents._answers import Answer, Options, Row, pairs_of, read_answer
from streamsketch_agents._http.access import read_token
from streamsketch_agents._http.defaults import LONGEST_WAIT_S, WAIT_S
from streamsketch_agents._http.fetching import NotListening, fetch, opened

__all__ = ["Answer", "Client", "Row", "StreamsketchError", "UsageError"]

_RETRY_S = 0.2


class Client:
    """Holds no connection, so threads may share it. A wrong call raises UsageError; all else, StreamsketchError."""

    def __init__(self, url: str, *, token: str | None = None, timeout_s: float = 60) -> None:
        """With no `token`, STREAMSKETCH_TOKEN is sent if it is set."""
        self._url = url
        self._token = token or read_token()
        self._timeout_s = timeout_s

    def query(self, expr: str, **options: Unpack[Options]) -> Answer:
        return read_answer(self._get("query", expr=expr, **options))

    def funnel(self, stages: Sequence[str], **options: Unpack[Options]) -> Answer:
        """Each row has a `stage`, from 1, and its `share` of the first."""
        return read_answer(self._get("funnel", expr=stages, **options))

    def retention(
        self,
        expr: str,
        *,
        step: str,
        returning: str | None = None,
        cohort: Literal["new", "active"] = "new",
        periods: int | None = None,
        start: str | date | None = None,
        end: str | date | None = None,
        sigmas: float | None = None,
    ) -> Answer:
        """Each row has a `cohort`, a `period` and a `share`. Period 0 is the cohort's size."""
        options = {"returning": returning, "cohort": cohort, "periods": periods, "sigmas": sigmas}
        return read_answer(self._get("retention", expr=expr, step=step, start=start, end=end, **options))

    def export(self, expr: str, *, start: str | date | None = None, end: str | date | None = None) -> bytes:
        """The Apache DataSketches bytes of a set, or of a REQ metric."""
        return fetch(self._url, "export", pairs_of(expr=expr, start=start, end=end), self._token, self._timeout_s)

    def watch(self, expr: str, **options: Unpack[Options]) -> Generator[Answer, None, None]:
        """The answer now, and again whenever it changes. It never ends by itself: a lost server raises."""
        pairs = pairs_of(expr=expr, **options)
        with opened(self._url, "live", pairs, self._token, self._timeout_s, "text/event-stream") as response:
            for name, data in _server_sent_events(response):
                if name == b"answer":
                    yield read_answer(orjson.loads(data))
                elif name == b"trouble":
                    raise StreamsketchError(f"{self._url}: {orjson.loads(data)['error']}")
        raise StreamsketchError(f"{self._url}: the server ended the stream; watch again once it is back")

    def wait(self, *, timeout_s: float = WAIT_S) -> None:
        """Until answers hold all that is in the input topics now. Out of time, it raises and says what is behind."""
        if not 0 < timeout_s <= LONGEST_WAIT_S:
            raise UsageError(f"timeout_s: got {timeout_s}, wants seconds, above 0 and at most {LONGEST_WAIT_S}")
        deadline_s = time.monotonic() + timeout_s
        while True:
            try:
                fetch(self._url, "wait", pairs_of(timeout=timeout_s), self._token, timeout_s + self._timeout_s)
                return
            except NotListening:
                time.sleep(_RETRY_S)
                if (timeout_s := round(deadline_s - time.monotonic(), 1)) <= 0:
                    raise

    def _get(self, route: str, /, **arguments: object) -> Any:
        return orjson.loads(fetch(self._url, route, pairs_of(**arguments), self._token, self._timeout_s))


def _server_sent_events(lines: Iterable[bytes]) -> Iterator[tuple[bytes, bytes]]:
    """Each one's name and data. One that the end of the stream cuts off is dropped."""
    fields: dict[bytes, bytes] = {}
    for line in lines:
        name, _, value = line.partition(b":")
        if line.strip():
            fields[name] = value.strip()
        elif b"data" in fields:
            yield fields.get(b"event", b""), fields.pop(b"data")
