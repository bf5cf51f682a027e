"""A type of sketch that the product does not know goes from config to answer through the family interface alone."""

import json
import random
import sys
from collections import Counter
from pathlib import Path

import pytest

from streamsketch._time import HOUR_MS
from tests.families.tally import Tally
from tests.support import command
from tests.support.deployment import NOON_MS, Deployment, event

METRICS = """
[metrics.visits]
type = "tally"
field = "user"
by = ["page"]

[metrics.users]
type = "theta"
field = "user"
by = ["page"]
"""
CONFIG = f'name = "toy"\ninput.time = "ts"\nwindows = {{ size = "1h", rollups = ["1d"] }}\n{METRICS}'


def make_visits():
    """Enough on one page and hour to fill its buffer several times."""
    chance = random.Random(1)
    return [
        (f"u{chance.randrange(3000)}", chance.choice(["/"] * 5 + ["/paid"]), NOON_MS + chance.randrange(2) * HOUR_MS)
        for _ in range(9000)
    ]


VISITS = make_visits()


def ids_on(page):
    return {user for user, its_page, _ in VISITS if its_page == page}


def regulars(least, page=None):
    events = Counter(user for user, its_page, _ in VISITS if page in (None, its_page))
    return sum(count >= least for count in events.values())


@pytest.fixture(scope="module", autouse=True)
def with_the_toy():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(command, "STREAMSKETCH", [sys.executable, str(Path(__file__).with_name("tally.py"))])
        yield


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("toy")
    (folder / "toy.toml").write_text(CONFIG)
    (folder / "events.jsonl").write_bytes(b"\n".join(event(*visit) for visit in VISITS))
    command.run("ingest", "toy.toml", "events.jsonl", "--store", "toy.db", cwd=folder)
    return folder / "toy.db"


def estimates(store, expr, *options):
    answer = json.loads(command.run("query", expr, "--store", store, "--format", "json", *options).stdout)
    assert all(row["exact"] for row in answer["rows"])
    return [row["estimate"] for row in answer["rows"]]


def test_its_own_function_answers_by_group(store):
    wanted = [regulars(least, page) for page in ("/", "/paid") for least in (1, 3)]
    assert estimates(store, "regulars(visits, 1, 3)", "--by", "page") == wanted


def test_it_is_a_set_that_combines_with_theta(store):
    assert estimates(store, 'visits{page="/"} - users{page="/paid"}') == [len(ids_on("/") - ids_on("/paid"))]


def test_its_function_is_refused_for_another_type(store):
    refusal = command.run("query", "regulars(users, 2)", "--store", store, status=2).stderr
    assert 'users is a set of ids, and regulars() wants a metric of type "tally"' in refusal


def test_its_settings_are_checked_and_fixed(store):
    (store.parent / "other.toml").write_text(CONFIG.replace('"tally"', '"tally"\nseed = 1'))
    refusal = command.run("ingest", "other.toml", "events.jsonl", "--store", store, cwd=store.parent, status=2).stderr
    assert "metrics.visits.seed is 1, but was 9001" in refusal


def test_its_bytes_are_inspected_and_imported(store, tmp_path):
    (file := tmp_path / "three.sk").write_bytes(Tally({1: 5, 2: 1, 3: 2}).to_bytes())
    facts = json.loads(command.run("inspect", file, "--format", "json").stdout)
    assert (facts["type"], facts["ids"]) == ("tally", 3)
    into = "--metric", "visits", "--key", "page=/", "--at", "2023-11-15", "--store", tmp_path / "new.db"
    command.run("import", store.with_name("toy.toml"), file, *into)
    assert estimates(tmp_path / "new.db", "regulars(visits, 2)") == [2]


def test_workers_count_publish_and_serve_it(broker, tmp_path):
    with Deployment(broker.bootstrap_servers, tmp_path) as deployment:
        deployment.configure(metrics=METRICS + '[queries.loyal]\nexpr = "regulars(visits, 3)"\nwindow = "1d"')
        worker = deployment.worker().wait_ready()
        deployment.configure()  # For this process, which does not know the toy.
        deployment.send(event(*visit) for visit in VISITS)
        assert worker.wait_count(len(VISITS), "visits").answer("regulars(visits, 3)") == regulars(3)
        worker.wait(lambda: [row["estimate"] for row in deployment.latest("results").values()] == [regulars(3)])
        described = [each for each in deployment.latest("snapshots").values() if each["type"] == "tally"]
        assert sum(each["ids"] for each in described) == len(set(VISITS))
        families = worker.get("/static/families.js")[1]
        assert '"tally":{"keeps":"events of each","answers":["sets","regulars"]}' in families
