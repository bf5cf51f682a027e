"""Keeps the pickles of earlier releases working."""

from dataclasses import fields
from typing import Any


def accept_older_pickles(cls: Any) -> None:
    """For a frozen dataclass with slots that has gained fields at its end. They take their defaults."""

    def set_state(instance: object, state: list[object]) -> None:
        for number, field in enumerate(fields(cls)):
            object.__setattr__(instance, field.name, state[number] if number < len(state) else field.default)

    # Before Python 3.11.4, the dataclass decorator replaces one that the class defines.
    cls.__setstate__ = set_state
