"""One pass over one source, whatever its format."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice

from streamsketch._decode.files.blocks import Block, peek
from streamsketch._decode.files.compression import decompressed
from streamsketch._decode.files.detection import detect
from streamsketch._decode.files.file_format import FileFormat, leaves
from streamsketch._decode.files.needs import Needs
from streamsketch._decode.files.text import Text
from streamsketch._errors import FormatError
from streamsketch._ingest.tally import Tally
from streamsketch_agents._files.sources import InputFile

_EVENTS_SAMPLED = 200
# 0x15 opens the Thrift structure that follows the mark, and no header of a table has it.
_PARQUET_MARK = b"PAR1\x15"


class Reading:
    """Making one reads as far as the format shows. Then `blocks` can be iterated, once."""

    format: FileFormat
    blocks: Iterator[Block]

    def __init__(self, source: InputFile, needs: Needs, on_read: Callable[[int], object] = lambda size: None) -> None:
        self.source = source
        self.fingerprint: bytes | None = None
        """Of a Parquet file, whose blocks hold only some of its columns and so cannot identify it."""
        self._needs = needs
        self._declared_fields: list[str] = []
        self._first_data = b""
        head, pieces = peek(source.pieces(on_read), bool)
        self._text = Text(decompressed(pieces, needs.files.max_expansion), needs.files.encoding, needs.fields)
        if head.startswith(_PARQUET_MARK):
            from streamsketch_agents._files.parquet import Parquet  # pyarrow is an extra, and slow to import.

            on_read(-len(head))
            parquet = Parquet(source.path if source.path and not source.is_live else pieces, needs)
            self.format, blocks = FileFormat("Parquet", "row"), parquet.blocks(on_read)
            self._declared_fields = parquet.fields
            self.fingerprint = parquet.fingerprint()
        else:
            self.format, blocks = detect(iter(self._text), needs, source.is_live)
            self._declared_fields = list(self.format.table.header) if self.format.table else []
        self.blocks = self._checked(blocks)

    @property
    def doubtful_encodings(self) -> dict[str, str]:
        guess = self._text.guess
        return guess.readings if guess and not guess.is_sure else {}

    @property
    def encoding_note(self) -> str | None:
        guess = self._text.guess
        if not guess or not guess.is_sure:
            return None
        word = guess.readings[guess.encoding]
        return f'is not UTF-8, and was read as {guess.encoding}; if "{word}" is misspelt, set files.encoding'

    def fields_seen(self) -> list[str]:
        """The columns, or the paths in the first events."""
        if self._declared_fields:
            return self._declared_fields
        events = islice(self.format.events(self._first_data), _EVENTS_SAMPLED)
        return list(dict.fromkeys(path for event in events for path, _ in leaves(event)))

    def lacking(self, tally: Tally) -> list[str]:
        """The configured fields that neither an event nor the header has."""
        return [field for field in tally.missing(self._needs.fields) if field not in self._declared_fields]

    def _checked(self, blocks: Iterator[Block]) -> Iterator[Block]:
        for block in blocks:
            if len(self._first_data) < 1 << 16:
                self._first_data += block.data
            guess = self._text.guess
            if guess and not guess.is_sure and self._uses_guess(block):
                raise FormatError(
                    f"is not UTF-8, and does not show which code page it is in: it has {guess.describe()}. "
                    f'Set files.encoding to the right one, as in encoding = "{guess.encoding}" under [files], '
                    'or to "utf-8" to reject such lines as damaged'
                )
            yield block

    def _uses_guess(self, block: Block) -> bool:
        """A doubtful code page does no harm while the fields that are counted hold only ASCII."""
        if block.data.isascii():
            return False
        values = (leaf for event in self.format.events(block.data) for leaf in leaves(event))
        return any(path in self._needs.fields and not str(value).isascii() for path, value in values)


@contextmanager
def naming(source: InputFile) -> Iterator[None]:
    """Puts the source's name in front of what is wrong with it."""
    try:
        yield
    except FormatError as error:
        raise FormatError(f"{source.name}: {error}") from None
