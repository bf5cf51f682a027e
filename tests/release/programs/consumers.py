"""What a user's program gets from the client and the topic reader of whichever version runs this."""

import asyncio
import dataclasses
import json
import pickle
from contextlib import closing

from streamsketch_agents.client import Client, StreamsketchError
from streamsketch_agents.topics import Topics


def ask(url):
    client = Client(url)
    with closing(client.watch("visitors")) as answers:
        watched = next(answers)
    answers = {
        "query": client.query("visitors", step="1d"),
        "groups": client.query("sampled", by=["page"], top=2, start="2024-03-30", end="2024-04-01", sigmas=1),
        "quantiles": client.query("quantile(latency, 0.5, 0.99)"),
        "funnel": client.funnel(["visitors", 'visitors{page="/cart"}']),
        "retention": client.retention("visitors", step="1d", cohort="active", periods=2),
        "watch": watched,
    }
    rows = {name: list(map(_plain, answer.rows)) for name, answer in answers.items()}
    return rows | {"export": client.export("sampled").hex()}


def error_of(url, expr):
    try:
        return _plain(Client(url).query(expr))
    except StreamsketchError as error:
        return [type(error).__name__, str(error)]


def read_topics(name, servers):
    return read(Topics(name, bootstrap_servers=servers))


def read(topics):
    async def both():
        snapshots = [_plain(one) | {"sketch": _size(one.sketch)} async for one in topics.snapshots()]
        return {"snapshots": snapshots, "results": [_plain(one) async for one in topics.results()]}

    return asyncio.run(both())


def pickled_client(url):
    return pickle.dumps(Client(url)).hex()


def pickled_topics(name, servers):
    return pickle.dumps(Topics(name, bootstrap_servers=servers)).hex()


def _size(sketch):
    return sketch.n if hasattr(sketch, "n") else sketch.estimate


def _plain(value):
    return json.loads(json.dumps(dataclasses.asdict(value), default=_text))


def _text(value):
    return value.isoformat().replace("+00:00", "Z") if hasattr(value, "isoformat") else repr(value)
