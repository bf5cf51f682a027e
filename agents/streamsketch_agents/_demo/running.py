"""The demo from start to end: history, then live traffic, until a signal or the time is up."""

import asyncio
import math
import os
import signal
import sys
import tempfile
import textwrap
import time
from contextlib import AsyncExitStack, suppress
from pathlib import Path

import click
from tqdm import tqdm

from streamsketch._time import DAY_MS
from streamsketch_agents._clock import now_ms
from streamsketch_agents._demo import story
from streamsketch_agents._demo.board import Board
from streamsketch_agents._demo.counting import PIPELINE, ShopCounting
from streamsketch_agents._demo.shop import Shop, json_lines
from streamsketch_agents._embedded import Embedded
from streamsketch_agents._http.access import Access
from streamsketch_agents._http.server import serving
from streamsketch_agents._http.service import Service

_TICK_S = 0.5


async def run_demo(access: Access, port: int | None, query_timeout_s: float, duration_s: float) -> None:
    stop = _stop_on_signals()
    async with AsyncExitStack() as stack:
        store_path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="streamsketch-demo-"))) / "shop.db"
        opened_ms = now_ms()
        counting = ShopCounting(stack.enter_context(Embedded(PIPELINE, store_path)), store_path, opened_ms)

        def not_ready() -> str | None:
            return "the demo is making its history" if counting.through_ms < opened_ms else None

        service = Service(store_path, not_ready, counting.status, query_timeout_s=query_timeout_s)
        url = await stack.enter_async_context(serving(service, access, port))
        click.echo(textwrap.fill(story.TOLD, 76), err=True)
        await _make_history(counting, opened_ms, stop)
        if not stop.is_set():
            click.echo(f"\nDashboard: {url}  (Ctrl-C stops)\n", err=True)
            await _go_live(counting, stop, duration_s)


def write_events(duration_s: float) -> None:
    # A reader may stall, so a signal must end the write itself, and leave no buffer or half-made task behind.
    for stop_signal in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop_signal, lambda *_: sys.exit(0))
    through_ms = now_ms()
    shop = Shop(through_ms)
    ends_s = time.monotonic() + duration_s
    while (left_s := ends_s - time.monotonic()) > 0:
        time.sleep(min(_TICK_S, left_s))
        if (to_ms := now_ms()) > through_ms:
            lines, through_ms = json_lines(shop.events(through_ms, to_ms)), to_ms
            while lines:
                lines = lines[os.write(sys.stdout.fileno(), lines) :]


async def _make_history(counting: ShopCounting, opened_ms: int, stop: asyncio.Event) -> None:
    days = range(counting.through_ms, opened_ms, DAY_MS)
    for start_ms in tqdm(days, desc="History", unit="day", leave=False, disable=None):
        counting.advance(min(start_ms + DAY_MS, opened_ms))
        await asyncio.sleep(0)
        if stop.is_set():
            return


async def _go_live(counting: ShopCounting, stop: asyncio.Event, duration_s: float) -> None:
    """Counts at once, then at each tick, and a last time when the duration is over."""
    board, show_at_s, clock = Board(), 0.0, asyncio.get_running_loop().time
    started_s, elapsed_s = clock(), -math.inf
    while elapsed_s < duration_s and not stop.is_set():
        elapsed_s = clock() - started_s
        counting.advance(now_ms())
        if elapsed_s >= min(show_at_s, duration_s):
            board.show(await asyncio.to_thread(counting.compare), counting.tally.read, counting.through_ms)
            show_at_s = elapsed_s + board.every_s
        with suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), min(_TICK_S, duration_s - elapsed_s))


def _stop_on_signals() -> asyncio.Event:
    stop = asyncio.Event()
    # A closed terminal is among them, so that it too removes the store.
    for stop_signal in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if stop_signal != signal.SIGHUP or signal.getsignal(stop_signal) != signal.SIG_IGN:
            asyncio.get_running_loop().add_signal_handler(stop_signal, stop.set)
    return stop
