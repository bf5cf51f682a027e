"""Runs a line that is meant for the root of a checkout, with the environment that the tests run in for its .venv."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

from tests.support.prerequisites import ROOT

_BIN = shlex.quote(str(Path(sys.executable).parent))
_MAKE = re.compile(r"^(?:\w+=\S+ )*make\b")
# The environment is in use, so make may not build it again.
_MAKE_OPTIONS = f" --silent --assume-old=.venv/kernel.stamp --assume-old=.venv/dev.stamp BIN={_BIN}"


def is_for_the_checkout(line):
    return bool(_MAKE.match(line)) or ".venv/bin/" in line


def run_in_checkout(line):
    line = _MAKE.sub(lambda start: start[0] + _MAKE_OPTIONS, line.replace(".venv/bin", _BIN))
    done = subprocess.run(["bash", "-c", line], cwd=ROOT, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done
