import shlex
import subprocess
import sysconfig

from tests.support.prerequisites import ROOT

# From Python 3.12 on, the C that Cython writes takes in both, with their many unprefixed names.
INTERNALS = """
#include "Python.h"
#define Py_BUILD_CORE 1
#include "internal/pycore_frame.h"
#include "internal/pycore_code.h"
"""


def test_no_name_in_the_kernel_clashes_with_the_internals_of_cpython():
    source = INTERNALS + "".join(f'#include "{header}"\n' for header in sorted(ROOT.glob("streamsketch/**/*.h")))
    compiler = [*shlex.split(sysconfig.get_config_var("CC")), "-fsyntax-only", f"-I{sysconfig.get_path('include')}"]
    done = subprocess.run(
        [*compiler, f"-I{ROOT}/streamsketch", "-xc", "-"], input=source, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
