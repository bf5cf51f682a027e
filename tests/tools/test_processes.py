import subprocess
import sys

import pytest

from tests.support.prerequisites import ROOT
from tools.processes import Child

PARENT = """
import os, pathlib, sys
from tools.processes import Child
Child(["sleep", "600"], pathlib.Path(sys.argv[1]), stdout=sys.stdout)
os.kill(os.getpid(), 9)
"""


def test_child_ends_when_its_parent_is_killed(tmp_path):
    # The child shares the parent's standard output, which therefore ends only when both are gone.
    done = subprocess.run([sys.executable, "-c", PARENT, tmp_path / "log"], cwd=ROOT, capture_output=True, timeout=60)
    assert done.returncode == -9


def test_waiting_for_a_child_that_died_shows_its_output(tmp_path):
    with (
        Child(["sh", "-c", "echo no such port; exit 3"], tmp_path / "log") as child,
        pytest.raises(RuntimeError, match="exited with 3:\nno such port"),
    ):
        child.wait_until(lambda: False)
