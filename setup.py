"""Compiles the kernel. Everything else about the distribution is in pyproject.toml."""

import os
import re
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

CORE = Path("streamsketch")

extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [str(source)],
        include_dirs=[str(CORE)],
        depends=sorted(str(header) for header in CORE.rglob("*.h")),
        # Vector instructions are chosen at run time, so no -march here. tools/sanitizer.py sets other flags.
        extra_compile_args=os.environ.get("KERNEL_CFLAGS", "-O3 -g0").split(),
    )
    for source in sorted(CORE.rglob("*.pyx"))
]

translated = cythonize(
    extensions,
    build_dir="build/cython",
    cache=os.environ.get("CYTHON_CACHE_DIR"),
    compiler_directives={"language_level": 3, "boundscheck": False, "wraparound": False, "cdivision": True},
)

# A Cython inside the project, as in .venv, writes its path into the C. Without it, ccache serves builds elsewhere too.
for source in (Path(extension.sources[0]) for extension in translated):
    plain, changes = re.subn(rb'"[^"\n]+/Cython/Includes/', b'"', source.read_bytes())
    if changes:
        source.write_bytes(plain)

setup(ext_modules=translated, options={"build_ext": {"parallel": True}})
