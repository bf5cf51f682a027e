"""The code in docs/python.md, run against a worker on real Kafka."""

import time

from streamsketch._time import HOUR_MS
from streamsketch_agents._demo import story
from streamsketch_agents._demo.shop import Shop, json_lines
from tests.support import manual
from tests.support.deployment import Deployment
from tests.support.prerequisites import ROOT

*PROGRAMS, FAUST_EXCERPT = manual.blocks("docs/python.md", "python")


def test_the_programs_run(broker, tmp_path, capsys):
    now_ms = int(1000 * time.time())
    events = Shop(opened_ms=now_ms - 120_000, seed=1).events(now_ms - HOUR_MS, now_ms)
    with Deployment(broker.bootstrap_servers, tmp_path) as deployment:
        deployment.configure(story.CONFIG[story.CONFIG.index("[metrics") :].replace("k = 64", ""))
        worker = deployment.worker().wait_ready()
        deployment.send(json_lines(events).splitlines())
        worker.wait_count(len(events), "visitors").wait(lambda: deployment.documents("results"))
        program = "\n".join(PROGRAMS).replace("http://localhost:8080", worker.url)
        exec(program.replace("localhost:9092", deployment.servers).replace('"shop"', repr(deployment.name)), {})
    printed = capsys.readouterr().out.splitlines()
    assert "1 1.0" in printed
    assert str(float(len(set(events["user"])))) in printed
    assert printed[-1].startswith("abandoned ")


def test_the_faust_excerpt_is_from_the_example():
    example = (ROOT / "examples" / "faust_app.py").read_text().splitlines()
    assert [line for line in FAUST_EXCERPT.splitlines() if line not in example] == []
