"""`make test` and `make test-slow` divide the tests between them, and either runs what it is given by name."""

import subprocess
import sys

import pytest

from tests.support.prerequisites import ROOT

TESTS = {
    "suite/conftest.py": (ROOT / "tests/conftest.py").read_text(),
    "suite/any/test_a.py": "import pytest\ndef test_quick(): pass\n@pytest.mark.slow\ndef test_marked(): pass",
    "suite/release/deep/test_b.py": "def test_in_slow_folder(): pass",
    "pyproject.toml": (ROOT / "pyproject.toml").read_text(),
}


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("--tier=quick", {"quick"}),
        ("--tier=slow", {"marked", "in_slow_folder"}),
        ("", {"quick", "marked", "in_slow_folder"}),
        ("--tier=quick suite/any/test_a.py", {"quick", "marked"}),
        ("--tier=slow suite/any", {"quick", "marked"}),
        ("--tier=quick suite -m slow", {"marked", "in_slow_folder"}),
    ],
)
def test_which_tests_run(tmp_path, monkeypatch, arguments, expected):
    for name, text in TESTS.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    command = [sys.executable, "-m", "pytest", "-rp", "-o", "testpaths=suite", *arguments.split()]
    lines = subprocess.check_output(command, cwd=tmp_path, text=True).splitlines()
    assert {line.partition("::test_")[2] for line in lines if line.startswith("PASSED")} == expected
