"""pipeline.toml as checked, immutable objects."""

from streamsketch._config.definition import Definition
from streamsketch._config.parsing import parse_pipeline
from streamsketch._config.pipeline import Pipeline
from streamsketch._sketches.metric import Metric

__all__ = ["Definition", "Metric", "Pipeline", "parse_pipeline"]
