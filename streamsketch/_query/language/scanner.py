"""Reads the words, strings and signs of an expression. What a word may hold depends on where it stands."""

import re

from streamsketch._query.language.syntax import ExpressionError, Place

_SPACE = re.compile(r"\s*")
_STRING = re.compile(r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'""", re.DOTALL)
_ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|.)", re.DOTALL)
_ESCAPED = {"\\": "\\", '"': '"', "'": "'", "n": "\n", "r": "\r", "t": "\t", "f": "\f", "/": "/"}
_NEXT_WORD = re.compile(r"\w{1,20}|.", re.DOTALL)


class Scanner:
    def __init__(self, text: str) -> None:
        self._text = text
        self._index = 0
        self._advance(0)

    @property
    def place(self) -> Place:
        return Place(self._text, self._index)

    @property
    def at_end(self) -> bool:
        return self._index == len(self._text)

    def take(self, sign: str) -> bool:
        if found := self._text.startswith(sign, self._index):
            self._advance(self._index + len(sign))
        return found

    def expect(self, sign: str, wanted: str) -> None:
        if not self.take(sign):
            raise self.unexpected(wanted)

    def match(self, pattern: re.Pattern[str]) -> str | None:
        if found := pattern.match(self._text, self._index):
            self._advance(found.end())
            return found[0]
        return None

    def require(self, pattern: re.Pattern[str], wanted: str) -> str:
        if (found := self.match(pattern)) is None:
            raise self.unexpected(wanted)
        return found

    def string(self, is_pattern: bool = False) -> str | None:
        """The value of text in quotes. An unknown escape keeps its backslash, so that "\\d+" is a pattern."""
        place = self.place
        if (written := self.match(_STRING)) is None:
            if self._text.startswith(('"', "'"), self._index):
                raise ExpressionError("this quote is never closed", place)
            return None
        if written.isascii() and "\\" not in written:
            return written[1:-1]
        escaped = _ESCAPED if is_pattern else _ESCAPED | {"b": "\b"}

        def unescape(escape: re.Match[str]) -> str:
            return chr(int(escape[1][1:], 16)) if len(escape[1]) > 1 else escaped.get(escape[1], escape[0])

        try:
            # JSON writes a character past U+FFFF as two escapes, which UTF-16 joins.
            return _ESCAPE.sub(unescape, written[1:-1]).encode("utf-16", "surrogatepass").decode("utf-16")
        except UnicodeError:
            raise ExpressionError("this text is not valid Unicode", place) from None

    def unexpected(self, wanted: str) -> ExpressionError:
        found = _NEXT_WORD.match(self._text, self._index)
        return ExpressionError(f"got {repr(found[0]) if found else 'the end'}, wants {wanted}", self.place)

    def _advance(self, index: int) -> None:
        space = _SPACE.match(self._text, index)
        self._index = space.end() if space else index
