import json

import numpy as np
import pytest
from click.testing import CliRunner

from streamsketch._accuracy import algorithms
from streamsketch._accuracy.report import Check
from streamsketch_agents._cli.main import main
from tests.support.command import run
from tests.support.sketches import rebuilt_theta_of


@pytest.mark.slow
@pytest.mark.parametrize("study", ["quickselect", "kmv", "alpha", "union", "intersection", "p-sampling", "req"])
def test_a_quick_study_meets_its_figures_and_writes_a_plot(study, tmp_path):
    out = tmp_path / "new folder"
    result = CliRunner().invoke(main, ["accuracy", study, "--quick", "--out", str(out)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    report = json.loads((out / f"{study}.json").read_text())
    assert report["checks"] and all(check["holds"] and check["name"] in result.stdout for check in report["checks"])
    assert report["panels"] and all(panel["curves"] for panel in report["panels"])
    assert all(len(curve["x"]) == len(curve["y"]) > 1 for panel in report["panels"] for curve in panel["curves"])
    assert (out / f"{study}.png").read_bytes().startswith(b"\x89PNG")


def test_a_study_fails_when_the_sketch_is_worse_than_claimed(tmp_path, monkeypatch):
    monkeypatch.setattr(algorithms, "K", 256)
    result = CliRunner().invoke(main, ["accuracy", "kmv", "--quick", "--out", str(tmp_path)])
    assert result.exit_code == 1 and "OFF" in result.stdout


def test_a_figure_that_is_not_a_number_does_not_hold():
    assert not Check("error", float("nan"), "at most", 1).holds


def test_the_chosen_size_meets_its_target_in_the_bytes_promised():
    options = "--error", "20%", "--overlap", "0.1", "--smallest", 10_000, "--format", "json"
    sizing = json.loads(run("accuracy", "size", *options).stdout)
    assert (sizing["k"], sizing["p"]) == (1024, 0.091)
    for size in (10_000, 100_000):
        errors = []
        for trial in range(400):
            items = np.arange(size) + trial * size
            whole, part = (rebuilt_theta_of(each, k=sizing["k"], p=sizing["p"]) for each in (items, items[::10]))
            errors.append((whole & part).estimate / (size / 10) - 1)
        assert 2 * np.std(errors) == pytest.approx(0.2, rel=0.12)
    assert len(whole.to_bytes()) == sizing["most_bytes"] == sizing["bytes_by_users"]["100000"]


def test_size_prints_lines_for_the_config():
    assert run("accuracy", "size", "--error", "0.032").stdout.startswith("k = 4096\np = 1.0\n")


@pytest.mark.parametrize(("error", "cause"), [("5", "such as 0.05 or 5%"), ("nan", "such as"), ("1e-9", "largest k")])
def test_size_refuses_a_target_that_makes_no_sense(error, cause):
    assert cause in run("accuracy", "size", "--error", error, status=2).stderr
