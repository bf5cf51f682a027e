import gc
from pathlib import Path

import pytest

from tests.support.broker import running_broker

# Every test in these has the mark `slow`.
SLOW_FOLDERS = ("asan", "chaos", "release")


def pytest_addoption(parser):
    parser.addoption(
        "--tier", choices=["quick", "slow"], help="Run only the tests of this tier, unless paths name the tests to run."
    )


def pytest_itemcollected(item):
    if any(item.path.is_relative_to(Path(__file__).parent / folder) for folder in SLOW_FOLDERS):
        item.add_marker("slow")
    if "release" in getattr(item, "fixturenames", ()):
        item.add_marker(pytest.mark.timeout(900))  # The first to ask for it builds it.


def pytest_collection_modifyitems(config, items):
    tier = config.getoption("tier")
    if tier and not config.getoption("file_or_dir"):
        config.hook.pytest_deselected(items=[item for item in items if tier_of(item) != tier])
        items[:] = [item for item in items if tier_of(item) == tier]


def tier_of(item):
    return "slow" if item.get_closest_marker("slow") else "quick"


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
