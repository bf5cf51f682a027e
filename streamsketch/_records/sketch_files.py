"""A sketch as other systems hand it over: raw bytes, base64 or hex text, or one of our snapshot records."""

import binascii
import re
from typing import Any, NamedTuple

import pybase64

from streamsketch._errors import FormatError
from streamsketch._records import envelope
from streamsketch._records.snapshots import read_snapshot
from streamsketch._sketches.registry import FAMILIES, AnyFamily

# The third byte of every DataSketches format is its family.
_FAMILY_OF_ID = {number: family for family in FAMILIES.values() for number in family.family_ids}
_TITLES = " or ".join(family.title for family in FAMILIES.values())
_OTHER_FAMILIES = {7: "an HLL", 8: "a classic quantiles", 9: "a Tuple", 15: "a KLL", 16: "a CPC", 20: "a t-digest"}
_HEX = re.compile(r"(?:0x|\\x)?(0[0-9a-f](?:[0-9a-f]{2})+)", re.IGNORECASE)


class SketchFile(NamedTuple):
    family: type[AnyFamily]
    data: bytes
    record: dict[str, Any]
    """The other fields of the snapshot that held it, if one did."""


def read_sketch_file(content: bytes) -> SketchFile:
    data, record = content, {}
    if (text := _as_text(content)) is not None and text.startswith("{"):
        with envelope.reading("snapshot"):
            record = envelope.load(text.encode())
            data = read_snapshot(record).sketch
            del record["sketch"]
    elif text is not None:
        data = _decoded("".join(text.split()).strip("\"'"))
    family_id = data[2] if len(data) >= 8 else -1
    if family_id in _FAMILY_OF_ID:
        return SketchFile(_FAMILY_OF_ID[family_id], data, record)
    if family_id in _OTHER_FAMILIES:
        raise FormatError(f"holds {_OTHER_FAMILIES[family_id]} sketch, which cannot be turned into a {_TITLES} sketch")
    raise FormatError(f"holds no {_TITLES} sketch, as bytes, base64, hex or a snapshot record")


def _as_text(content: bytes) -> str | None:
    """A sketch's second byte is its serial version, which is a control character."""
    if content[1:2] in (b"\1", b"\2", b"\3", b"\4"):
        return None
    try:
        return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig").strip()
    except UnicodeDecodeError:
        return None


def _decoded(text: str) -> bytes:
    if digits := _HEX.fullmatch(text):
        return bytes.fromhex(digits[1])
    try:
        return pybase64.b64decode(text.replace("-", "+").replace("_", "/") + "=" * (-len(text) % 4), validate=True)
    except (binascii.Error, ValueError):
        return b""
