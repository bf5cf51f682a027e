"""Each way of installing, into an environment outside the checkout, gives a demo that runs."""

import json
import os
import re
import shutil
import subprocess
import sys
import venv
import zipfile
from urllib.request import urlopen

import pytest

from tests.support.prerequisites import ROOT, require
from tools.processes import Child, free_port

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHONPATH", "GIT_"))}


def call(*command, cwd):
    done = subprocess.run(command, cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def copy_sources(folder, *paths):
    """The working tree's files, without anything that was built in it."""
    require((ROOT / ".git").exists(), "needs a git checkout")
    names = call("git", "ls-files", "--cached", "--others", "--exclude-standard", *paths, cwd=ROOT).splitlines()
    names = [name for name in names if (ROOT / name).exists()]
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name)
    return names


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    venv.create(folder := tmp_path_factory.mktemp("venv"))
    return folder


@pytest.fixture
def install(environment):
    """Only the dependencies stay for the next test, since pip is slow to fetch them."""
    pip = [sys.executable, "-m", "pip", "--python", environment / "bin/python"]

    def install(requirement):
        call(*pip, "install", "--no-compile", "--constraint", ROOT / "requirements.lock", requirement, cwd=environment)
        return environment / "bin/streamsketch"

    yield install
    call(*pip, "uninstall", "--yes", "streamsketch", cwd=environment)
    assert list(environment.glob("lib/*/site-packages/streamsketch*")) == []


def assert_demo_runs(streamsketch, folder):
    port = free_port()

    def get(path):
        with urlopen(f"http://127.0.0.1:{port}{path}") as reply:
            return reply.read()

    def has_visitors():
        try:
            return any(row["estimate"] > 0 for row in json.loads(get("/v1/query?expr=visitors"))["rows"])
        except OSError:
            return False

    with Child([streamsketch, "demo", "--port", str(port)], folder / "demo.log", cwd=folder, env=ENVIRONMENT) as demo:
        demo.wait_until(has_visitors, every_s=0.2)
        assert b"<html" in get("/").lower()
        assert get("/static/views/top.js")
        assert demo.stop() == 0, demo.output()
        assert "Traceback" not in demo.output()


def test_wheel_built_from_the_sdist_runs_the_demo(tmp_path, install):
    # Only what .dockerignore lets through, which shows that the image's build has all it needs.
    names = copy_sources(tmp_path / "source", *re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.M))
    call(sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", "source", cwd=tmp_path)
    (wheel,) = tmp_path.glob("dist/*.whl")

    needed_to_run = {n.removeprefix("agents/") for n in names if "/" in n and not n.endswith((".pyx", ".pxd", ".h"))}
    with zipfile.ZipFile(wheel) as archive:
        packed = set(archive.namelist())
    assert needed_to_run - packed == set()
    assert {name.split("/")[0] for name in packed if ".dist-info/" not in name} == {
        "streamsketch",
        "streamsketch_agents",
    }
    assert_demo_runs(install(wheel), tmp_path)


def test_install_from_git_runs_the_demo(tmp_path, install):
    source = tmp_path / "source"
    copy_sources(source)
    git = ["git", "-c", "user.name=Test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"]
    for step in (["init"], ["add", "--all"], ["commit", "--message", "The working tree"]):
        call(*git, *step, cwd=source)
    assert_demo_runs(install(f"git+{source.as_uri()}"), tmp_path)
