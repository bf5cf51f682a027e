"""A request's parameters, as text. The command line and HTTP give the same ones, and so get the same answers."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from streamsketch._errors import UsageError
from streamsketch._suggestions import suggestion

Pairs = Sequence[tuple[str, str]]
LARGEST_SIGMAS = 3
_T = TypeVar("_T")


class Parameters:
    """An empty value counts as left out, as a form with an empty box sends it."""

    def __init__(self, pairs: Pairs, known: Iterable[str]) -> None:
        self._values: dict[str, list[str]] = {name: [] for name in known}
        for name, value in pairs:
            if name not in self._values:
                raise UsageError(f"unknown parameter {name[:40]!r}; {suggestion(name, self._values, 'parameters')}")
            if not value.isascii() and any("\ud800" <= character <= "\udfff" for character in value):
                raise UsageError(f"{name}: is not valid Unicode text")
            if value.strip():
                self._values[name].append(value)

    def all(self, name: str) -> list[str]:
        return self._values.get(name, [])

    def text(self, name: str) -> str | None:
        if len(values := self.all(name)) > 1:
            raise UsageError(f"{name}: is given {len(values)} times, and wants one value")
        return values[0] if values else None

    def required(self, name: str) -> str:
        if (text := self.text(name)) is None:
            raise UsageError(f"{name}: is required")
        return text

    def parsed(self, name: str, parse: Callable[[str], _T]) -> _T | None:
        return parsed(name, self.text(name), parse)

    def choice(self, name: str, *choices: str) -> str:
        """Left out, the first."""

        def choose(text: str) -> str:
            if text.strip().lower() not in choices:
                raise ValueError(" or ".join(choices))
            return text.strip().lower()

        return self.parsed(name, choose) or choices[0]

    def flag(self, name: str) -> bool:
        return self.choice(name, "false", "true", "0", "1") in ("true", "1")


def parsed(name: str, text: str | None, parse: Callable[[str], _T]) -> _T | None:
    """`parse` raises a ValueError that says what it wants."""
    try:
        return None if text is None else parse(text)
    except ValueError as wanted:
        raise UsageError(f"{name}: got {text and text[:60]!r}, wants {wanted}") from None


def parse_count(text: str) -> int:
    if not (text.strip().isdecimal() and len(text) < 10 and int(text) > 0):
        raise ValueError("a whole number above 0")
    return int(text)


def parse_sigmas(written: str | float) -> float:
    try:
        if 0 < (sigmas := float(written)) <= LARGEST_SIGMAS:
            return sigmas
    except ValueError:
        pass
    raise ValueError(f"a number above 0 and at most {LARGEST_SIGMAS}")
