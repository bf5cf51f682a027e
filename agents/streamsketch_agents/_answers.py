"""Answers as programs get them, and the arguments that ask for them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, TypedDict

from streamsketch._query.parameters import Pairs
from streamsketch._records.rows import Row, read_row

__all__ = ["Answer", "Options", "Row", "pairs_of", "read_answer"]


class Options(TypedDict, total=False):
    start: str | date | None
    """The API's `from`. A datetime with no zone is read in the pipeline's."""
    end: str | date | None
    """The API's `to`."""
    step: str | None
    window: str | None
    by: str | Sequence[str] | None
    top: int | None
    sigmas: float | None
    estimator: str | None


@dataclass(frozen=True, slots=True, kw_only=True)
class Answer:
    rows: Sequence[Row]
    warnings: Sequence[str]
    plan: str | None
    """None for a funnel or a retention table."""


_PARAMETER_OF = {"start": "from", "end": "to"}


def read_answer(document: Mapping[str, Any]) -> Answer:
    return Answer(rows=list(map(read_row, document["rows"])), warnings=document["warnings"], plan=document.get("plan"))


def pairs_of(**arguments: object) -> Pairs:
    """None leaves a parameter out, and a list repeats it."""
    return [
        (_PARAMETER_OF.get(name, name), value.isoformat() if isinstance(value, date) else str(value))
        for name, given in arguments.items()
        for value in (given if isinstance(given, Sequence) and not isinstance(given, str) else [given])
        if value is not None
    ]
