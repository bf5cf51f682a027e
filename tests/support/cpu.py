"""Import `cpu_level` into a test module and name it as an argument to run a test on each vector path."""

import pytest

from streamsketch._native import cpu


@pytest.fixture(params=cpu.available_levels())
def cpu_level(request):
    cpu.use_level(request.param)
    yield request.param
    cpu.use_level(cpu.available_levels()[-1])
