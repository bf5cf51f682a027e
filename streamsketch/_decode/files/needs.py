"""What a config asks of a file."""

from typing import NamedTuple, Self

from streamsketch._config import Pipeline, ReqMetric
from streamsketch._config.files import Files


class Needs(NamedTuple):
    files: Files
    fields: tuple[str, ...] = ()
    numeric_fields: tuple[str, ...] = ()
    has_time_format: bool = False

    @classmethod
    def of(cls, pipeline: Pipeline) -> Self:
        return cls(
            pipeline.files,
            tuple(pipeline.fields_of(None)),
            tuple(metric.field for metric in pipeline.metrics.values() if isinstance(metric, ReqMetric)),
            pipeline.input.time_format is not None,
        )
