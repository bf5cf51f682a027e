"""The quick tests that drive compiled code, once more, on a copy of the kernel that has AddressSanitizer."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.conftest import SLOW_FOLDERS
from tests.support.prerequisites import ROOT, require
from tools import sanitizer

pytestmark = pytest.mark.timeout(1200)
COPY = ROOT / "build/asan"
# These spend their time in Python, Java or a browser. Every other folder is run, so a new one needs no entry.
LEFT_OUT = {"benchmarks", "cli", "client", "config", "dashboard", "deployment", "docs", "kafka", "packaging"}
LEFT_OUT |= {"simulation", "tools", *SLOW_FOLDERS}
FOLDERS = sorted({path.relative_to(ROOT).parts[1] for path in ROOT.glob("tests/*/**/test_*.py")} - LEFT_OUT)
PYTEST = ["-m", "pytest", "-q", "-p", "tests.support.sanitized", "-p", "no:cacheprovider", "-o", "pythonpath="]


@pytest.fixture(scope="module")
def environment():
    require(sys.platform == "linux" and shutil.which("gcc"), "needs gcc on Linux")
    # The sanitizer wraps the throwing of C++ exceptions, and looks for the real function only as the process starts.
    libraries = [
        subprocess.check_output(["gcc", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so.6")
    ]
    require(all(library.startswith("/") for library in libraries), "needs gcc's libasan and libstdc++")
    sanitizer.build(COPY, "gcc")
    return {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")} | {
        "LD_PRELOAD": " ".join(libraries),
        # Puts a guard behind every bytes object, which Python's own allocator would pack together.
        "PYTHONMALLOC": "malloc",
        "PYTHONPATH": os.pathsep.join([str(COPY), str(ROOT)]),
        # Or the current folder, which has the ordinary build, would come first.
        "PYTHONSAFEPATH": "1",
    }


@pytest.fixture
def python(environment, tmp_path):
    """Runs Python, and fails with the sanitizer's report if it or any process that it started made one."""

    def run(*arguments, **changes):
        # Reports go to files, since a test may swallow a child's output and expect it to fail. Python leaks at exit.
        # On an abort, pytest prints which test was running.
        options = f"log_path='{tmp_path}/report':detect_leaks=0:abort_on_error=1:allocator_may_return_null=1"
        done = subprocess.run(
            [sys.executable, *arguments],
            cwd=ROOT,
            env=environment | {"ASAN_OPTIONS": options} | changes,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        reports = [path.read_text() for path in sorted(tmp_path.glob("report.*"))]
        if reports or done.returncode:
            pytest.fail("\n".join([done.stdout, *reports]), pytrace=False)
        print(done.stdout)

    return run


@pytest.mark.parametrize("folder", FOLDERS)
def test_the_kernel_stays_within_its_memory(python, folder, tmp_path):
    python(*PYTEST, "-m", "not slow and not broker", f"--basetemp={tmp_path}/tests", f"tests/{folder}")


def test_a_process_that_a_test_starts_has_the_sanitized_kernel_too(python):
    python("-c", "from tests.support.sanitized import check_kernel; check_kernel()")


def test_an_ordinary_build_is_noticed(python):
    with pytest.raises(pytest.fail.Exception, match="built without AddressSanitizer"):
        python(*PYTEST, "tests/records", PYTHONPATH=str(ROOT))


def test_an_overflow_is_noticed_even_in_a_child_whose_failure_is_ignored(python):
    overflow = "import ctypes; ctypes.string_at(bytes(100), 110)"
    with pytest.raises(pytest.fail.Exception, match="heap-buffer-overflow"):
        python("-c", f"import subprocess, sys; subprocess.run([sys.executable, '-c', {overflow!r}])")
