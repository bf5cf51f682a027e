"""Tells the encoding of bytes: by their mark, by being UTF-8, or by the code page in which they read as words."""

import codecs
import re
from collections.abc import Collection
from typing import NamedTuple

from streamsketch._patterns import possessive

# UTF-32 LE comes first because its mark begins with that of UTF-16 LE.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = (
    "cp1251",
    "gb18030",
    "cp932",
    "cp949",
    "cp950",
    "cp1253",
    "cp1255",
    "cp1256",
    "cp874",
    "euc_jp",
    "koi8-r",
)
_LATIN_CODE_PAGES = ("cp1252", "cp1250", "cp1254", "cp1257")
# Left out are the characters that mostly stand for Polish, Czech and Turkish letters in the neighbouring code pages.
_WESTERN_LETTERS = "àáâãäåæçèéêëìíîïñòóôõöøùúûüœß"
_WESTERN = frozenset(_WESTERN_LETTERS + _WESTERN_LETTERS.upper() + "€£¥¢©®™°±²µ§·×½¼«»‘’“”„–—…•´¡¿ºª\xa0")
# The second byte of a Chinese, Japanese or Korean character may be any ASCII from @ up.
_WORD_END = possessive(r"[\x80-\xff][@-~]?[A-Za-z]{0,40}+", "{1,200}")
_WORD = re.compile(b"(?<![A-Za-z])[A-Za-z]{0,40}+" + _WORD_END.encode())
_WORDS_JUDGED = 2000
_BYTES_TO_BE_SURE = 100


class Guess(NamedTuple):
    readings: dict[str, str]
    """The likely encodings, best first, each with how it reads a word of the text."""
    is_sure: bool

    @property
    def encoding(self) -> str:
        return next(iter(self.readings))

    def describe(self) -> str:
        return ", ".join(f'"{word}" in {encoding}' for encoding, word in self.readings.items())


def marked_encoding(head: bytes) -> tuple[str | None, int]:
    """The encoding that the first bytes give away, and the length of their mark."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding, len(mark)
    if re.match(rb"(?:[\t-~]\0){4}", head):
        return "utf-16-le", 0
    if re.match(rb"(?:\0[\t-~]){4}", head):
        return "utf-16-be", 0
    return None, 0


def guess_code_page(data: bytes, fields: Collection[str] = ()) -> Guess | None:
    """None when the bytes are UTF-8, even damaged: the operator then rejects the damaged events one by one."""
    if reads_as(data, "utf-8"):
        return None
    words = list(dict.fromkeys(_WORD.findall(data)))[:_WORDS_JUDGED]
    foreign = [word for word in words if not reads_as(word, "utf-8")]
    if 2 * len(foreign) <= len(words):
        return None
    text, longest = b" ".join(words), max(foreign, key=len)
    # The last word may have been cut in the middle of a character.
    if len(words) > 1 and data.endswith(words[-1]):
        text = b" ".join(words[:-1])
    is_latin = 2 * sum(bool(re.search(rb"(?<![\x80-\xff])[A-Za-z]", word)) for word in words) >= len(words)
    if named := _naming_fields(data, fields):
        return Guess({named: longest.decode(named, "replace")[:30]}, is_sure=True)
    if _is_western(text):
        return Guess({"cp1252": longest.decode("cp1252", "replace")[:30]}, is_sure=True)
    # So few bytes are more likely damage than a word.
    if len(data.translate(None, bytes(range(128)))) < 4:
        return None
    choices = [name for name in (_LATIN_CODE_PAGES if is_latin else ()) + _CODE_PAGES if reads_as(text, name)]
    if not choices:
        return None
    ranked, is_clear = _rank(text, choices)
    readings = {name: longest.decode(name, "replace")[:30] for name in ranked[:5]}
    return Guess(readings, is_clear and not is_latin and len(text) >= _BYTES_TO_BE_SURE)


def reads_as(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _naming_fields(data: bytes, fields: Collection[str]) -> str | None:
    """The one code page, if there is just one, in which the text spells a field that the config names."""
    if not (foreign := [field for field in fields if not field.isascii()]):
        return None
    texts = {name: data[:4096].decode(name, "replace") for name in _LATIN_CODE_PAGES + _CODE_PAGES}
    names = [name for name, text in texts.items() if any(field in text for field in foreign)]
    return names[0] if len(names) == 1 else None


def _is_western(text: bytes) -> bool:
    """Accents among plain letters, and the usual signs. Other scripts read in cp1252 as runs of accents alone."""
    decoded = text.decode("cp1252", "replace")
    if re.search(r"\w[¿¡¥£]\w|[ÂÃ](?!\w)", decoded) or not _WESTERN.issuperset(re.findall(r"[^\0-\x7f]", decoded)):
        return False
    words = decoded.split(" ")
    odd = [word for word in words if re.search(r"[^\0-\x7f]{4}|^[^\0-\x7f]{2,}$", word)]
    return 10 * len(odd) <= len(words)


def _rank(text: bytes, choices: list[str]) -> tuple[list[str], bool]:
    """The choices, likeliest first, and whether the first stands clear of the rest."""
    from charset_normalizer import from_bytes  # Slow to import, and seldom needed.

    matches = list(from_bytes(text, cp_isolation=choices, preemptive_behaviour=False))
    ranked = list(dict.fromkeys([codecs.lookup(match.encoding).name for match in matches] + choices))
    if not matches:
        return ranked, False
    best, *others = matches
    is_clear = all(best.coherence > other.coherence + 0.2 or best.chaos + 0.05 < other.chaos for other in others)
    return ranked, is_clear and best.chaos < 0.1
