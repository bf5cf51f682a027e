import json
import os
import pty
import re
import signal
import socket
import subprocess
import sys
import termios
import time
from contextlib import suppress

import numpy as np
import pytest

from streamsketch._config import parse_pipeline
from streamsketch._time import DAY_MS
from streamsketch_agents._demo import story
from streamsketch_agents._demo.counting import ShopCounting
from streamsketch_agents._demo.shop import Shop
from streamsketch_agents._embedded import Embedded
from tests.support.checkout import run_in_checkout
from tests.support.command import STREAMSKETCH, run
from tests.support.manual import documented
from tests.support.servers import Server

OPENED_MS = 1_700_050_000_000
# The demo with less history, and with a default port of the test's choosing.
SHORT_DEMO = """
import sys
from streamsketch_agents._http import defaults
defaults.PORT = int(sys.argv.pop(1))
from streamsketch_agents._cli.main import main
from streamsketch_agents._demo import counting
counting._WHOLE_WEEKS = 1
main()
"""


def short_demo(default_port=0):
    return [sys.executable, "-c", SHORT_DEMO, str(default_port)]


def read_terminal(descriptor):
    """Linux reports the end as an error."""
    shown = b""
    with suppress(OSError), os.fdopen(descriptor, "rb", buffering=0) as terminal:
        while chunk := terminal.read(4096):
            shown += chunk
    return shown.decode()


def without_figures(text):
    return " ".join(re.sub(r"[\d,]+ to [\d,]+|exact|[-+]?\d[\d,.]*", "N", text).split())


def test_piped_it_prints_the_manuals_plain_table_and_stops_on_time(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    done = run_in_checkout(documented("make demo").text + " DEMO_ARGS='--duration 0.5 --port 0'")
    assert without_figures(documented("streamsketch demo").shown) in without_figures(done.stderr + done.stdout)
    assert "\x1b" not in done.stdout + done.stderr
    assert max(map(len, done.stdout.splitlines())) < 80
    week = re.search(r"Visitors in 7 days +(\d+) +(\d+) to (\d+) +(\d+)", done.stdout.replace(",", ""))
    estimate, lower, upper, truth = map(int, week.groups())
    assert lower < estimate < upper
    assert estimate == pytest.approx(truth, rel=0.05)
    assert list(tmp_path.iterdir()) == []


def test_on_a_terminal_it_shows_progress_and_redraws_in_place():
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(ours, (24, 60))
    command = [*short_demo(), "demo", "--duration", "0.1"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": ""}
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=environment) as demo:
        os.close(theirs)
        screen = read_terminal(ours)
    assert demo.returncode == 0
    assert re.search(r"History: +0%", screen)
    _, second = screen.split("\x1b[8F\x1b[J")
    assert [len(line) <= 60 for line in re.sub(r"\x1b\[\dm", "", second).splitlines()] == [True] * 8


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_cleanly(tmp_path, stop):
    (temporary := tmp_path / "tmp").mkdir()
    with Server(tmp_path / "log", "demo", program=short_demo(), env=os.environ | {"TMPDIR": str(temporary)}) as demo:
        assert len(list(temporary.iterdir())) == 1
        demo.process.send_signal(stop)
        assert demo.process.wait(60) == 0
    assert "Traceback" not in demo.output()
    assert list(temporary.iterdir()) == []


def test_a_taken_port_gives_way_unless_it_was_asked_for():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = subprocess.run(
            [*short_demo(port), "demo", "--duration", "0"], capture_output=True, text=True, check=True
        )
        assert f"Port {port} is taken" in done.stderr
        assert int(re.search(r"Dashboard: \S+:(\d+)", done.stderr)[1]) != port
        assert "choose another with --port" in run("demo", "--port", port, status=1).stderr


def test_events_come_as_they_happen_and_end_with_their_reader():
    with subprocess.Popen([*STREAMSKETCH, "demo", "--events"], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as demo:
        event = json.loads(demo.stdout.readline())
        demo.stdout.close()
        assert demo.stderr.read() == b""
    assert list(event) == ["ts", "user", "page", "country", "latency_ms"]
    assert event["ts"] == pytest.approx(1000 * time.time(), abs=120_000)


def test_a_signal_ends_the_events_cleanly():
    with subprocess.Popen([*STREAMSKETCH, "demo", "--events"], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as demo:
        demo.stdout.readline()
        demo.terminate()
        assert (demo.communicate(timeout=60)[1], demo.returncode) == (b"", 0)


@pytest.mark.parametrize("length_ms", [1, 500, DAY_MS])
def test_traffic_stays_in_its_range_and_in_order(length_ms):
    shop, events = Shop(OPENED_MS, seed=1), 0
    for from_ms in range(OPENED_MS, OPENED_MS + max(20 * length_ms, 2000), length_ms):
        times = shop.events(from_ms, from_ms + length_ms)["ts"]
        assert np.all(np.diff([from_ms, *times, from_ms + length_ms - 1]) >= 0)
        events += len(times)
    assert events


def test_the_truth_is_what_sketches_large_enough_to_be_exact_say(tmp_path):
    pipeline = parse_pipeline(story.CONFIG.replace("k = 64", "k = 65536").replace('"req"', '"req"\nk = 1024'))
    with pytest.MonkeyPatch.context() as patch, Embedded(pipeline, tmp_path / "db") as embedded:
        patch.setattr("streamsketch_agents._demo.counting.PIPELINE", pipeline)
        counting = ShopCounting(embedded, tmp_path / "db", OPENED_MS)
        counting.through_ms = OPENED_MS - 16 * DAY_MS
        for to_ms in (OPENED_MS - DAY_MS, OPENED_MS, OPENED_MS + 30_000, OPENED_MS):
            counting.advance(to_ms)
        comparisons = counting.compare()
    assert [(one.exact, one.estimate) for one in comparisons] == [(True, one.truth) for one in comparisons]
    assert min(one.truth for one in comparisons) > 100
    assert counting.status()["dead_letters"] == 1
    assert [each["reason"] for each in counting.status()["dead_letter_reasons"]] == ["invalid_json"]
