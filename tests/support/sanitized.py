"""A pytest plugin for the runs that tests/asan starts."""

import importlib
from pathlib import Path

import pytest

from tests.support.prerequisites import ROOT


def check_kernel():
    """An ordinary build would pass every test, and show nothing."""
    sources = sorted((ROOT / "streamsketch").rglob("*.pyx"))
    assert sources
    for source in sources:
        module = importlib.import_module(".".join(source.relative_to(ROOT).with_suffix("").parts))
        if b"__asan_init" not in Path(module.__file__).read_bytes():
            raise pytest.UsageError(f"{module.__file__} was built without AddressSanitizer")


def pytest_collection_finish():
    check_kernel()


def pytest_itemcollected(item):
    if "broker" in item.fixturenames:
        item.add_marker("broker")


def pytest_configure(config):
    config.addinivalue_line("markers", "broker: starts Kafka, whose JVM would inherit the sanitizer")
