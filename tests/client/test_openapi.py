"""Schemathesis makes requests from schemas/openapi.yaml, and holds a running server's answers against it."""

import os

import pytest
import schemathesis
from aiohttp import web
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode, checks

from streamsketch_agents._demo.story import CONFIG
from streamsketch_agents._http.access import Access
from streamsketch_agents._http.routes import add_routes
from streamsketch_agents._http.service import Service
from tests.support.api_schemas import load
from tests.support.servers import Server
from tests.support.stores import fill

DOCUMENT = load("openapi.yaml")
# A live stream has no end for Schemathesis to wait for. test_live.py holds its events against the same schemas.
PATHS = [path for path in DOCUMENT["paths"] if path != "/v1/live"]
TOKEN = {"Authorization": "Bearer sesame"}
CHECKS = [
    checks.not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_schema_conformance,
]
EXPRESSIONS = st.sampled_from(["visitors", 'visitors{page="/"} & visitors offset 1d', 'visitors{page="/none"}'])
NUMBERS = st.sampled_from(
    ["quantile(latency, 0.5, 1)", "rank(latency, 2)", "count(latency)", "ratio(visitors, visitors)"]
)
# For free text, where made-up strings would only ever be refused.
MEANINGFUL = {
    "expr": EXPRESSIONS | NUMBERS,
    "returning": EXPRESSIONS,
    "from": st.sampled_from(["2024-02-28", "2024-03-01T10:30"]),
    "to": st.just("2024-03-03"),
    "step": st.sampled_from(["1d", "1w"]),
    "window": st.just("7d"),
    "by": st.just(["page"]),
    "metric": st.just("visitors"),
    "field": st.just("page"),
}
quickly = settings(max_examples=20, deadline=None, derandomize=True, database=None, suppress_health_check=HealthCheck)


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shop")
    entries = [
        ("visitors", {"page": "/", "country": "DE"}, "2024-03-01T10:00", range(1000)),
        ("visitors", {"page": "/cart", "country": "DE"}, "2024-03-02T10:00", range(500, 1200)),
        ("latency", {"page": "/"}, "2024-03-01T10:00", [1.0, 2.0, 3.0]),
    ]
    arguments = ["serve", "--store", fill(folder / "shop.db", entries, CONFIG)]
    with Server(folder / "log", *arguments, env=os.environ | {"STREAMSKETCH_TOKEN": "sesame"}) as server:
        yield server.url


@pytest.fixture(scope="module")
def api():
    return schemathesis.openapi.from_dict(DOCUMENT)


def test_the_document_is_valid_and_has_every_route(api, tmp_path):
    api.validate()
    app = web.Application()
    add_routes(app, Service(tmp_path), Access("127.0.0.1"))
    served = {resource.canonical for resource in app.router.resources()}
    assert served - {"/", "/static/{name}"} == set(DOCUMENT["paths"])


@pytest.mark.slow
@pytest.mark.parametrize("path", PATHS)
def test_made_up_requests_get_described_answers(api, url, path):
    operation = api[path]["GET"]
    modes = list(GenerationMode) if "parameters" in DOCUMENT["paths"][path]["get"] else [GenerationMode.POSITIVE]

    @quickly
    @given(st.one_of(operation.as_strategy(generation_mode=mode) for mode in modes))
    def holds(case):
        case.call_and_validate(base_url=url, headers=TOKEN, checks=CHECKS)

    holds()
    operation.Case().call_and_validate(base_url=url, checks=CHECKS)


@pytest.mark.parametrize("path", [path for path in PATHS if "parameters" in DOCUMENT["paths"][path]["get"]])
def test_meaningful_requests_get_described_answers(api, url, path):
    statuses = []

    @quickly
    @given(api[path]["GET"].as_strategy(), st.data())
    def holds(case, data):
        case.query |= {name: data.draw(MEANINGFUL[name]) for name in sorted(case.query.keys() & MEANINGFUL.keys())}
        if path == "/v1/funnel":
            case.query["expr"] = [data.draw(EXPRESSIONS), data.draw(EXPRESSIONS)]
        response = case.call_and_validate(base_url=url, headers=TOKEN, checks=CHECKS)
        assert b"unknown parameter" not in response.content
        statuses.append(response.status_code)

    holds()
    assert 200 in statuses


@pytest.mark.parametrize("expr", ["visitors & visitors offset 1d", "quantile(latency, 0.5)", "rank(latency, 2)"])
def test_explained_rows_are_described(api, url, expr):
    case = api["/v1/query"]["GET"].Case(query={"expr": expr, "explain": "true", "step": "1d"})
    assert case.call_and_validate(base_url=url, headers=TOKEN, checks=CHECKS).status_code == 200
