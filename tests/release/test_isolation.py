"""The other tests here mean something only if the two versions are two bodies of code."""

import re
import subprocess
from pathlib import Path

import pytest

from tests.release.programs import origins
from tests.support import release as releases
from tests.support.prerequisites import ROOT


@pytest.fixture
def checkout_within_reach(monkeypatch):
    monkeypatch.chdir(ROOT)
    monkeypatch.setenv("PYTHONPATH", f"{ROOT}:{ROOT / 'agents'}")


def test_a_function_called_in_the_release_imports_the_release(release, checkout_within_reach):
    files = release.call(origins.files_of_loaded_modules)
    assert {Path(file).is_relative_to(release.environment) for file in files} == {True}


def test_the_command_of_the_release_imports_the_release(release, checkout_within_reach):
    python, *arguments = release.program
    done = subprocess.run([python, "-v", *arguments, "worker", "--help"], capture_output=True, text=True, check=True)
    files = re.findall(r"^# code object from '?(.*/streamsketch_agents/.*?)'?$", done.stderr, re.M)
    assert {Path(file).is_relative_to(release.environment) for file in files} == {True}


def test_the_code_of_today_is_the_checkout():
    assert {Path(file).is_relative_to(ROOT) for file in origins.files_of_loaded_modules()} == {True}


@pytest.mark.parametrize(("ci", "outcome"), [("", pytest.skip.Exception), ("true", pytest.fail.Exception)])
def test_missing_history_skips_and_under_ci_fails(monkeypatch, ci, outcome):
    monkeypatch.setenv("CI", ci)
    monkeypatch.setattr(releases, "COMMIT", "1" * 40)
    with pytest.raises(outcome, match="git"):
        releases.installed_release()
