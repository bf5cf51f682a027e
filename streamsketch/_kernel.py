"""Pickles made by release 0.1.0 name these modules, so they stay importable."""

import sys

from streamsketch._sketches.req import sketch as req
from streamsketch._sketches.theta import sketch as theta
from streamsketch._sketches.theta import unions

sys.modules |= {f"{__name__}.req": req, f"{__name__}.theta": theta, f"{__name__}.unions": unions}
