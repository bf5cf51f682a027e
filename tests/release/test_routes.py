"""Today's worker serves every route, parameter and Prometheus metric that the release did."""

import json
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import Request, urlopen

import pytest
import yaml
from jsonschema import Draft202012Validator
from prometheus_client.parser import text_string_to_metric_families

from tests.release import shop
from tests.support.deployment import Deployment
from tests.support.prerequisites import ROOT
from tests.support.release import differences

EVENTS = shop.visits(500, seed=1)
# Values that make sense for the shop, where the document has no example, choice or default.
VALUES = {
    **{"from": "2024-03-30", "to": "2024-04-01", "step": "1d", "window": "2d", "by": "page", "top": 2, "k": 16},
    **{"query": "abandoned", "returning": "visitors", "periods": 1, "prefix": "/c"},
}


@pytest.fixture(scope="module")
def workers(release, broker, tmp_path_factory):
    """The release's and today's, each on a pipeline of its own that has counted, skipped and refused events."""
    with (
        Deployment(broker.bootstrap_servers, tmp_path_factory.mktemp("released")) as released,
        Deployment(broker.bootstrap_servers, tmp_path_factory.mktemp("today")) as today,
    ):
        shop.configure(released)
        shop.configure(today)
        started = release.worker(released), today.worker()
        for pipeline, worker in zip((released, today), started, strict=True):
            worker.wait_ready()
            shop.send(pipeline, [{"ts": "never"}, {"ts": EVENTS[0]["ts"]}, *EVENTS])
            shop.wait_published(pipeline, shop.wait_counted(worker, EVENTS), EVENTS)
        yield started


def openapi(checkout):
    return yaml.safe_load((checkout / "schemas/openapi.yaml").read_text())


def operations(document):
    """Each one's parameters by name, under its method and path."""

    def resolved(parameter):
        name = parameter.get("$ref", "").rpartition("/")[2]
        return document["components"]["parameters"][name] if name else parameter

    return {
        (method, path): {each["name"]: each for each in map(resolved, operation.get("parameters", []))}
        for path, methods in document["paths"].items()
        for method, operation in methods.items()
    }


def values_of(parameter):
    schema = parameter["schema"]
    if schema["type"] == "boolean":
        return ["true", "false"]
    return schema.get("enum") or [parameter.get("example") or schema.get("default") or VALUES[parameter["name"]]]


def calls(parameters):
    """The least call, and then one for each value of each parameter."""
    least = {name: each["example"] for name, each in parameters.items() if "example" in each}
    yield least
    for name, parameter in parameters.items():
        # A standing query takes the expression's place, and `top` ranks groups.
        beside = {"query": {}, "top": least | {"by": VALUES["by"]}}.get(name, least)
        yield from (beside | {name: value} for value in values_of(parameter))


def ask(worker, method, path, call):
    """The status, the media type, and the document if it is JSON."""
    try:
        reply = urlopen(Request(f"{worker.url}{path}?{urlencode(call, doseq=True)}", method=method.upper()), timeout=30)
    except HTTPError as refusal:
        reply = refusal
    with reply:
        media_type = reply.headers.get_content_type()
        return reply.status, media_type, json.load(reply) if media_type == "application/json" else None


def metrics(worker):
    families = text_string_to_metric_families(worker.get("/metrics")[1])
    return {
        family.name: {"type": family.type, "labels": {name: True for one in family.samples for name in one.labels}}
        for family in families
        # The client library adds these to a counter once it has moved.
        if not family.name.endswith("_created")
    }


def test_every_route_takes_its_parameters_and_answers_as_the_release_promised(release, workers):
    document = openapi(release.source)
    assert operations(document)
    for (method, path), parameters in operations(document).items():
        promised = document["paths"][path][method]["responses"]["200"]["content"]
        for call in calls(parameters):
            status, media_type, answer = ask(workers[1], method, path, call)
            assert (status, media_type in promised) == (200, True), (path, call, answer)
            if schema := promised[media_type].get("schema"):
                Draft202012Validator(schema | {"components": document["components"]}).validate(answer)


def test_an_unknown_parameter_is_refused_so_a_dropped_one_would_show(release, workers):
    for (method, path), parameters in operations(openapi(release.source)).items():
        if parameters:
            assert ask(workers[1], method, path, next(calls(parameters)) | {"unheard_of": 1})[0] == 400, path


def test_the_openapi_document_keeps_every_route_and_parameter(release):
    def declared(checkout):
        return {
            " ".join(operation): {name: each["schema"].get("default") for name, each in parameters.items()}
            for operation, parameters in operations(openapi(checkout)).items()
        }

    assert differences(declared(release.source), declared(ROOT)) == []


def test_prometheus_metrics_keep_their_names_types_and_labels(workers):
    old, new = workers
    released = metrics(old)
    assert any(name.startswith("streamsketch_") for name in released)
    assert differences(released, metrics(new)) == []
