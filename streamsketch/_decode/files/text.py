"""Makes UTF-8 with LF line ends of text in any encoding."""

import codecs
from collections.abc import Collection, Iterator
from itertools import chain

from streamsketch._decode.files.blocks import BLOCK_BYTES, peek
from streamsketch._decode.files.code_pages import Guess, guess_code_page, marked_encoding, reads_as
from streamsketch._decode.files.lines import is_ascii
from streamsketch._errors import FormatError

_HIGH_BYTES = bytes(range(128, 256))


class Text:
    """Iterate over it once for the pieces. `guess` is set on the way, if the encoding has had to be guessed."""

    def __init__(self, pieces: Iterator[bytes], encoding: str | None, fields: Collection[str] = ()) -> None:
        self.guess: Guess | None = None
        self._pieces = pieces
        self._encoding = encoding
        self._fields = fields

    def __iter__(self) -> Iterator[bytes]:
        head, pieces = peek(self._pieces, lambda head: len(head) >= 8 or head.endswith(b"\n"))
        marked, mark_bytes = marked_encoding(head)
        pieces = chain([next(pieces, b"")[mark_bytes:]], pieces)
        encoding = marked or self._encoding
        return _with_lf(_transcoded(pieces, encoding) if encoding else self._detected(pieces))

    def _detected(self, pieces: Iterator[bytes]) -> Iterator[bytes]:
        """ASCII reads the same in every code page, so the choice waits for the first piece that is not."""
        for piece in pieces:
            if is_ascii(piece):
                yield piece
                continue
            # Read on to a byte that cannot be the middle of a word.
            sample, rest = peek(chain([piece], pieces), lambda head: head[-1] < 0x40 or len(head) > 2 * BLOCK_BYTES)
            self.guess = guess_code_page(sample, self._fields)
            encoding = self.guess.encoding if self.guess else "utf-8"
            yield from _western(rest) if encoding == "cp1252" else _transcoded(rest, encoding)
            return


def decode_document(data: bytes) -> tuple[str, Guess | None]:
    """A small file, such as a config, as a string."""
    text = Text(iter([data]), None)
    return b"".join(text).decode(errors="replace"), text.guess


def _transcoded(pieces: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    if encoding == "utf-8":
        yield from pieces
        return
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for piece in pieces:
            yield decoder.decode(piece).encode()
        yield decoder.decode(b"", final=True).encode()
    except UnicodeError as error:
        raise FormatError(f"is not {encoding} text throughout ({error}); set files.encoding to what it is") from None


def _western(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """One accent is enough to guess cp1252, and may be the only one in a UTF-8 file, so each line is judged alone."""

    def as_utf8(line: bytes) -> bytes:
        return line if line.isascii() or reads_as(line, "utf-8") else line.decode("cp1252", "replace").encode()

    rest = b""
    for piece in pieces:
        text = rest + piece
        # Never in the middle of a character, even in a file with no line ends.
        end = text.rfind(b"\n") + 1 or len(text) - len(text[-64:]) + len(text[-64:].rstrip(_HIGH_BYTES))
        rest = text[end:]
        yield b"".join(map(as_utf8, text[:end].splitlines(keepends=True)))
    yield as_utf8(rest)


def _with_lf(pieces: Iterator[bytes]) -> Iterator[bytes]:
    follows_cr = False
    for piece in filter(None, pieces):
        text = piece.removeprefix(b"\n") if follows_cr else piece
        follows_cr = piece.endswith(b"\r")
        if b"\r" in text:
            text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if text:
            yield text
