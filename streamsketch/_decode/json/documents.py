"""One event as Python objects: reading it from JSON, and finding its fields."""

import json
from collections.abc import Iterator
from decimal import Decimal

import orjson

from streamsketch._decode.found import Column, Found, per_element
from streamsketch._decode.refusal import MAX_DEPTH, MAX_EVENT_BYTES, Refusal

_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
# orjson says what is valid, but reads long numbers as floats, and an id must keep its digits.
_EXACT = json.JSONDecoder(parse_float=Decimal)


def check_size(data: bytes) -> None:
    if len(data) > MAX_EVENT_BYTES:
        raise Refusal("too_large", f"it has {len(data):,} bytes, and the limit is {MAX_EVENT_BYTES >> 20} MB")


def decode_text(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        raise Refusal("invalid_utf8", f"byte {error.start + 1} (0x{data[error.start]:02x}) is not UTF-8") from None


def parse_json(data: bytes) -> object:
    """A blank text reads as null."""
    check_size(data)
    text = decode_text(data.removeprefix(_BYTE_ORDER_MARK))
    if not text.strip(" \t\r\n"):
        return None
    try:
        if data.count(b"[") + data.count(b"{") <= MAX_DEPTH:
            orjson.loads(text)
        elif _depth(orjson.loads(text)) > MAX_DEPTH:
            raise _too_deep()
        return _EXACT.decode(text)
    except orjson.JSONDecodeError as error:
        if "depth" in error.msg or "recursion" in error.msg:
            raise _too_deep() from None
        raise Refusal("invalid_json", f"it is not JSON: {error.msg} at character {error.pos + 1}") from None
    except ArithmeticError:
        raise Refusal("invalid_json", "it holds a number whose exponent is out of range") from None


def _too_deep() -> Refusal:
    return Refusal("too_deep", f"it is nested more than {MAX_DEPTH} levels deep")


def _depth(document: object) -> int:
    depth, level = 0, [document]
    while level := [value for value in level if isinstance(value, dict | list)]:
        depth += 1
        level = [inner for value in level for inner in (value.values() if isinstance(value, dict) else value)]
    return depth


def find(document: object, path: str) -> Found | None:
    """The values at a dotted path, or None if there is no such field. Lists within a list are part of it.

    A name may hold dots itself, and the longest name that leads somewhere wins.
    """
    if isinstance(document, list):
        # The usual element, which has one value under that very name, needs no search.
        column: list[object] = [item.get(path, []) if isinstance(item, dict) else [] for item in document]
        if column and list not in map(type, column):
            return Column(id(document), column)
        found = [find(item, path) for item in _leaves(document)]
        return per_element(id(document), found) if found.count(None) < len(found) else None
    if not isinstance(document, dict):
        return None
    if path in document:
        value = document[path]
        return list(_leaves(value)) if isinstance(value, list) else [value]
    dot = len(path)
    while (dot := path.rfind(".", 0, dot)) >= 0:
        if (values := find(document.get(path[:dot]), path[dot + 1 :])) is not None:
            return values
    return None


def _leaves(items: list[object]) -> Iterator[object]:
    for item in items:
        if isinstance(item, list):
            yield from _leaves(item)
        else:
            yield item


def paths_in(document: object, prefix: str = "") -> set[str]:
    """The paths of an event's values. A list's first item stands for the rest."""
    if isinstance(document, list) and document:
        return paths_in(document[0], prefix)
    if isinstance(document, dict) and document:
        return {path for name, value in document.items() for path in paths_in(value, f"{prefix}{name}.")}
    return {prefix[:-1]} if prefix else set()
