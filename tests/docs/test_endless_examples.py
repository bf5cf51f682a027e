"""The examples that run until the reader stops them."""

import time
from pathlib import Path

from streamsketch._errors import StreamsketchError
from streamsketch_agents._demo import story
from tests.support.ingesting import invoke
from tests.support.manual import documented
from tests.support.stores import estimates, fill
from tests.support.terminal import matches

VISIT = '10.0.0.{} - - [10/Oct/2020:13:55:36 -0700] "GET / HTTP/1.0" 200 5\n'


def test_a_followed_log_is_counted_as_it_grows(terminal):
    def has_counted(visitors):
        try:
            return estimates(Path("web.db"), "ips") == [visitors]
        except StreamsketchError:
            return False

    (log := Path("access.log")).write_text(VISIT.format(1) + VISIT.format(2))
    invoke("init", log)
    example = documented("tail -n +1 -F access.log | streamsketch ingest pipeline.toml - --store web.db")
    with terminal.running(example.text) as pipe:
        pipe.wait_until(lambda: has_counted(2))
        with log.open("a") as file:
            file.write(VISIT.format(3))
        pipe.wait_until(lambda: has_counted(3))


def test_a_stream_of_answers_begins_as_the_page_shows(terminal):
    cart = ("visitors", {"page": "/cart", "country": "DE"}, int(1000 * time.time()), range(3))
    terminal.serve("serve", "--store", fill(Path("shop.db"), [cart], story.CONFIG))
    example = documented("curl -N 'localhost:8080/v1/live?query=abandoned&from=now'")
    with terminal.running(example.text) as stream:
        stream.wait_until(lambda: "\n\n" in stream.output())
    assert matches(example.shown, stream.output())
