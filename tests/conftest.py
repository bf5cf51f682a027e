import gc

import pytest

from tests.support.broker import running_broker


def pytest_collection_finish():
    """Every test module and its imports stay for good, so the garbage collector need not go through them again."""
    gc.freeze()


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """One real Kafka for the whole run. Tests keep apart by giving their topics unique names."""
    # It is mostly idle and never restarts, so it needs no quick heartbeats and no empty metadata records.
    idling = {
        "broker.heartbeat.interval.ms": 2000,
        "broker.session.timeout.ms": 30_000,
        "metadata.max.idle.interval.ms": 0,
    }
    properties = {"group.min.session.timeout.ms": 1000, **idling}
    with running_broker(tmp_path_factory.mktemp("kafka"), properties) as started:
        yield started
