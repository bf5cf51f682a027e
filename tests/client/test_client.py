import os
from contextlib import closing
from datetime import UTC, date, datetime

import pytest

from streamsketch import ThetaSketch
from streamsketch._records.rows import read_row
from streamsketch_agents.client import Client, StreamsketchError, UsageError
from tests.support.servers import Server
from tests.support.stores import ask, fill, latency, users

ENTRIES = [
    users("2024-03-01T10:00", range(100), "/"),
    users("2024-03-02T10:00", range(60, 130), "/cart"),
    latency("2024-03-01T10:00", [10.0, 20.0, 30.0]),
]


def serve(folder):
    store = fill(folder / "shop.db", ENTRIES)
    return Server(folder / "log", "serve", "--store", store, env=os.environ | {"STREAMSKETCH_TOKEN": "sesame"})


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with serve(tmp_path_factory.mktemp("shop")) as running:
        yield running


@pytest.fixture
def client(server):
    return Client(server.url, token="sesame")


def test_a_query_gives_typed_rows(client):
    answer = client.query('users{page="/"} - users{page="/cart"}')
    (row,) = answer.rows
    assert (answer.plan, answer.warnings) == ("A - B", [])
    assert (row.estimate, row.lower, row.upper, row.exact, row.theta, row.n) == (60, 60, 60, True, 1, None)
    assert (row.start, row.end) == (datetime(2024, 3, 1, 10, tzinfo=UTC), datetime(2024, 3, 2, 11, tzinfo=UTC))


@pytest.mark.parametrize("start", ["2024-03-02", date(2024, 3, 2), datetime.fromisoformat("2024-03-02T01:00+01:00")])
def test_a_time_may_be_text_a_date_or_a_datetime(client, start):
    rows = client.query("users", start=start, end=None, by=["page", "country"], top=1).rows
    assert [(row.by, row.estimate) for row in rows] == [({"page": "/cart", "country": "DE"}, 70)]


def test_quantiles_funnels_retention_and_exports(client):
    assert [(row.rank, row.estimate) for row in client.query("quantile(latency, 0.5, 1)").rows] == [(0.5, 20), (1, 30)]
    funnel = client.funnel(['users{page="/"}', 'users{page="/cart"}'])
    assert [(row.stage, row.share) for row in funnel.rows] == [(1, 1), (2, 0.4)]
    table = client.retention("users", step="1d")
    assert [(row.cohort.day, row.period, row.estimate) for row in table.rows] == [(1, 0, 100), (1, 1, 40), (2, 0, 30)]
    assert ThetaSketch.from_bytes(client.export("users", end="2024-03-02")).estimate == 100


def test_a_wrong_call_is_told_from_a_failure(client, server, monkeypatch):
    for wrong in (lambda: client.query("usres"), lambda: next(client.watch("usres"))):
        with pytest.raises(UsageError, match="usres"):
            wrong()
    with pytest.raises(StreamsketchError, match="token is missing or wrong"):
        Client(server.url, token="other").query("users")
    monkeypatch.setenv("STREAMSKETCH_TOKEN", "sesame")
    assert Client(server.url).query("users").rows[0].estimate == 130


def test_watching_gives_each_change_and_raises_when_the_server_stops(tmp_path):
    with serve(tmp_path) as server, closing(Client(server.url, token="sesame").watch("users")) as answers:
        assert next(answers).rows[0].estimate == 130
        fill(tmp_path / "shop.db", [users("2024-03-02T10:00", range(200))])
        assert next(answers).rows[0].estimate == 200
        assert server.stop() == 0
        with pytest.raises(StreamsketchError, match="ended the stream"):
            next(answers)
    assert "Traceback" not in server.output()


def test_a_field_from_a_later_release_is_passed_over(tmp_path):
    (row,) = ask(fill(tmp_path / "db", ENTRIES), "users")["rows"]
    assert read_row(row | {"novelty": 1}) == read_row(row)
