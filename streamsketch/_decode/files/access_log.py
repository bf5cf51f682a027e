"""Rewrites the common and combined access logs of Apache and nginx as JSON Lines."""

import re

import orjson

from streamsketch._patterns import possessive

_QUOTED = r'"([^"\\]*+' + possessive(r'\\.[^"\\]*+') + ')"'
# Before the address may come a virtual host, and after the last field whatever the server was told to add.
_LINE = re.compile(
    r"(?:\S+:\d+ )?(\S++) \S++ ([^\[]{1,256}) \[(\d\d)/([A-Za-z]{3})/(\d{4}):(\d\d:\d\d:\d\d) ([+-]\d\d)(\d\d)\] "
    rf'{_QUOTED} (\d{{3}}|-) (\d{{1,18}}|-)(?: {_QUOTED} {_QUOTED}(?: .*)?| [^"].*| )?',
    re.ASCII,
)
_MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTHS = {name: f"{number:02}" for number, name in enumerate(_MONTH_NAMES, 1)}
_ESCAPE = re.compile(rb'\\(?:x([0-9A-Fa-f]{2})|(["\\]))')


def is_log_line(line: bytes) -> bool:
    return _LINE.fullmatch(line.decode(errors="replace")) is not None


def log_as_json_lines(data: bytes, keep_time: bool) -> bytes:
    """Line for line. One that does not parse stays as it is, for the operator to reject.

    Times become ISO 8601 unless `keep_time` says that the config has a format of its own for them.
    """
    return b"\n".join([_as_json(line, keep_time) for line in data.split(b"\n")])


def _as_json(line: bytes, keep_time: bool) -> bytes:
    # A server writes what the client sent, so a stray byte is spelled as Apache would and costs no event.
    match = _LINE.fullmatch(line.decode(errors="backslashreplace"))
    if not match:
        return line
    ip, user, day, month, year, clock, hours, minutes, request, status, size, referer, agent = match.groups()
    if keep_time:
        time = f"{day}/{month}/{year}:{clock} {hours}{minutes}"
    else:
        time = f"{year}-{_MONTHS.get(month.lower(), month)}-{day}T{clock}{hours}:{minutes}"
    method, _, target = request.partition(" ")
    path = target.rpartition(" HTTP/")[0] or target
    return orjson.dumps(
        {
            "ip": ip,
            "user": None if user == '""' else _text(user),
            "time": time,
            "method": method if path else None,
            "path": _text(path),
            "status": None if status == "-" else int(status),
            "bytes": 0 if size == "-" else int(size),
            "referer": _text(referer),
            "agent": _text(agent),
        }
    )


def _text(field: str | None) -> str | None:
    if not field or field == "-":
        return None
    if "\\" not in field:
        return field
    raw = _ESCAPE.sub(lambda escape: escape[2] or bytes([int(escape[1], 16)]), field.encode())
    return raw.decode(errors="backslashreplace")
