"""What the API needs from the process that serves it."""

from collections.abc import AsyncGenerator, Awaitable, Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from prometheus_client import CollectorRegistry

from streamsketch_agents._http.defaults import QUERY_TIMEOUT_S


@dataclass
class Service:
    store_path: Path
    not_ready: Callable[[], str | None] = lambda: None
    """Why /readyz fails just now, if it does."""
    status: Callable[[], dict[str, Any]] = dict
    answers_queries: bool = True
    """False where the store holds only some of the keys."""
    registry: CollectorRegistry = field(default_factory=CollectorRegistry)
    query_timeout_s: float = QUERY_TIMEOUT_S
    cannot_answer: Callable[[], str | None] = lambda: None
    """Why answers would be wrong just now, if they would. A restored store still answers while Kafka is down."""
    on_damage: Callable[[str], None] = lambda message: None
    """Called on the event loop when a query finds the store damaged."""
    writes_store: bool = False
    """Whether this process is the store's only writer, and so may keep connections to it between queries."""
    refresh: Callable[[float], Awaitable[None]] | None = None
    """Renews the figures of `status` and `registry`. It waits, briefly, only if they are older than so many seconds."""
    delays: Callable[[], AsyncGenerator[str, None]] | None = None
    """Says what is behind, until answers hold all that has been sent. None where they always do."""
