"""Modules that are imported at their first use. numpy takes as long to load as a million events take to count."""

import importlib
from typing import Any


class Deferred:
    """Stands for the module of this name."""

    def __init__(self, name: str) -> None:
        self.__name = name

    def __getattr__(self, attribute: str) -> Any:
        value = getattr(importlib.import_module(self.__name), attribute)
        setattr(self, attribute, value)
        return value
