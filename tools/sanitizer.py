"""Copies of the core, under build/, whose compiled modules have AddressSanitizer.

Usage: python -m tools.sanitizer FOLDER COMPILER [FLAG...]
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# -O1 compiles far sooner than -O3, and -g1 is enough for a report to name lines.
FLAGS = ["-fsanitize=address", "-fno-omit-frame-pointer", "-fwrapv", "-O1", "-g1"]


def build(folder: Path, compiler: str, *flags: str) -> None:
    """Leaves the package in `folder`. Only what has changed since the last time is compiled."""
    settings = {
        "CC": f"ccache {compiler}" if shutil.which("ccache") else compiler,
        "LDSHARED": f"{compiler} -shared",
        # Without the folder's path in the objects, ccache serves other checkouts too.
        "KERNEL_CFLAGS": " ".join([*FLAGS, *flags, f"-fdebug-prefix-map={folder.resolve()}=."]),
    }
    recipe, stamp = f"{settings}\n{(ROOT / 'setup.py').read_text()}", folder / "recipe"
    is_same_recipe = stamp.exists() and stamp.read_text() == recipe
    # The sources are copied afresh, so that none outlives its original. They keep their times, and the objects stay.
    for stale in ["streamsketch"] if is_same_recipe else ["streamsketch", "build"]:
        shutil.rmtree(folder / stale, ignore_errors=True)
    shutil.copytree(ROOT / "streamsketch", folder / "streamsketch", ignore=shutil.ignore_patterns("*.so"))
    shutil.copy2(ROOT / "setup.py", folder)
    stamp.write_text(recipe)
    environment = {"CYTHON_CACHE_DIR": str(ROOT / "build/cython-cache"), **os.environ, **settings}
    command = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
    subprocess.run(command, cwd=folder, env=environment, check=True)


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    build(Path(sys.argv[1]), *sys.argv[2:])
