"""Compiles the kernel. Everything else about the distribution is in pyproject.toml."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

KERNEL = Path("streamsketch/_kernel")

extensions = [
    Extension(
        f"streamsketch._kernel.{source.stem}",
        [str(source)],
        include_dirs=[str(KERNEL)],
        depends=sorted(str(header) for header in KERNEL.glob("*.h")),
        # Vector instructions are chosen at run time, so no -march here.
        extra_compile_args=["-O3", "-g0"],
    )
    for source in sorted(KERNEL.glob("*.pyx"))
]

setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build/cython",
        cache=os.environ.get("CYTHON_CACHE_DIR"),
        compiler_directives={"language_level": 3, "boundscheck": False, "wraparound": False, "cdivision": True},
    ),
    options={"build_ext": {"parallel": True}},
)
