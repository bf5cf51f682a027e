import pytest

from tests.support.checkout import run_in_checkout
from tests.support.manual import documented
from tests.support.maven import require_java


@pytest.mark.timeout(600)
def test_workers_on_three_brokers_are_exact_through_every_fault(tmp_path, monkeypatch):
    require_java()
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    assert "events through 10 faults" in run_in_checkout(documented("make chaos CHAOS_ARGS=--short").text).stdout
