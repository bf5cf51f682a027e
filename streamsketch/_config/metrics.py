"""The [metrics.NAME] sections. Their keys are in `_sketches/`, with each type's own."""

from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from streamsketch._sketches.metric import Metric
from streamsketch._sketches.registry import FAMILIES

if TYPE_CHECKING:
    AnyMetric = Metric
else:
    AnyMetric = Annotated[reduce(or_, (family.settings for family in FAMILIES.values())), Field(discriminator="type")]
