"""The released version, installed from git history into an environment of its own, and ways to run it.

Its Python always runs isolated (-I), so neither the working folder nor PYTHONPATH can lend it the checkout's code.
"""

import inspect
import json
import math
import os
import subprocess
import sys
import venv
from dataclasses import dataclass
from pathlib import Path

from tests.support.prerequisites import ROOT, require
from tools.cache import cached_folder

COMMIT = "4f2bc3b61a8c21742d5af5e58ca5aa95eae3ddef"

_CALL = """
import json, runpy, sys
path, name, arguments = json.load(sys.stdin)
print(json.dumps(runpy.run_path(path)[name](*arguments)))
"""


@dataclass(frozen=True)
class Release:
    folder: Path

    @property
    def source(self):
        return self.folder / "source"

    @property
    def environment(self):
        return self.folder / "venv"

    @property
    def python(self):
        return [self.environment / "bin/python", "-I"]

    @property
    def program(self):
        return [*self.python, self.environment / "bin/streamsketch"]

    def run(self, *arguments):
        """Its `streamsketch`, which must succeed."""
        return _run(*self.program, *arguments)

    def call(self, function, *arguments):
        """Runs a function on the release's code, with JSON in and out. Its file may import nothing of the checkout."""
        request = json.dumps([inspect.getfile(function), function.__name__, arguments])
        return json.loads(_run(*self.python, "-c", _CALL, input=request).stdout)

    def worker(self, deployment, *options, state_dir=None):
        return deployment.worker(*options, state_dir=state_dir, program=self.program)


def installed_release():
    require((ROOT / ".git").exists(), "needs a git checkout, to install the release from its history")
    found = subprocess.run(["git", "cat-file", "-e", COMMIT], cwd=ROOT, env=_environment(), capture_output=True)
    require(found.returncode == 0, f"needs commit {COMMIT[:7]}, the release: run `git fetch --unshallow`")
    return Release(cached_folder("release", f"{COMMIT} {sys.base_prefix} {sys.version}", _install))


def differences(released, today, path=""):
    """A line for each thing that today's JSON has lost or changed. It may have more keys, at any depth."""
    if isinstance(released, dict) and isinstance(today, dict):
        lines = [f"{path}/{key} is gone" for key in released if key not in today]
        parts = [(key, released[key], today[key]) for key in released if key in today]
    elif isinstance(released, list) and isinstance(today, list) and len(released) == len(today):
        lines, parts = [], zip(range(len(today)), released, today, strict=True)
    elif path.endswith(("lower", "upper")) and isinstance(released, float) and isinstance(today, float):
        # The release found bounds on a share with SciPy, whose root differs from the kernel's in the last bits.
        return [] if math.isclose(released, today, rel_tol=1e-13) else [f"{path} was {released}, and is {today}"]
    else:
        return [] if released == today else [f"{path} was {released!r:.200}, and is {today!r:.200}"]
    return lines + [line for key, old, new in parts for line in differences(old, new, f"{path}/{key}")]


def _install(folder):
    release, archive = Release(folder), folder / "source.tar"
    release.source.mkdir()
    _run("git", "archive", "--output", archive, COMMIT, cwd=ROOT)
    _run("tar", "-xf", archive, cwd=release.source)
    archive.unlink()
    venv.create(release.environment, symlinks=True)
    pip = [sys.executable, "-m", "pip", "--python", release.python[0]]
    install = [*pip, "install", "--no-compile", "--constraint", "requirements.lock"]
    # An isolated build would not be held to the constraints, and so would take the newest Cython.
    _run(*install, "setuptools", "Cython", cwd=release.source, timeout=None)
    _run(*install, "--no-build-isolation", ".", cwd=release.source, timeout=None)


def _environment():
    """Without what points into the checkout: the release shares not even translated Cython with it."""
    leads = ("PYTHONPATH", "GIT_", "CYTHON_CACHE_DIR")
    return {name: value for name, value in os.environ.items() if not name.startswith(leads)}


def _run(*command, timeout=240, **options):
    options = {"env": _environment(), "capture_output": True, "text": True, "timeout": timeout, **options}
    done = subprocess.run(list(map(str, command)), **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done
