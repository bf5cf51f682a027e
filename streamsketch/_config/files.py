"""The [files] section: what a file cannot say about itself, and the limits on what it may hold."""

import codecs
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from streamsketch._settings import Bytes, Section, matching, text_default


def _text_encoding(name: str) -> str:
    try:
        "".encode(name)
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise ValueError('the name of a text encoding, such as "utf-8", "cp1252" or "shift_jis"') from None


class Files(Section):
    encoding: Annotated[str, AfterValidator(_text_encoding)] | None = None
    """The encoding of text files that have no byte-order mark. Left out, it is detected."""
    delimiter: Annotated[str, matching(r"(?![\"\w])[\x01\t\x1f -~]", 'one character, such as ";" or "\\t"')] | None = (
        None
    )
    """What separates the cells of a table; " " means columns aligned with spaces. Left out, it is detected."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of the numbers in a table. Left out, it is detected."""
    max_line_bytes: Bytes = text_default("4MB", alias="max_line")
    """The longest line, row or array element."""
    max_expansion: int = Field(default=500, ge=1)
    """How many times its own size a compressed file may hold, once past 128 MB."""
