"""Asks a server. Its errors come back as the ones that a local store raises."""

import http.client
import urllib.error
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import urlencode, urlsplit

import orjson

from streamsketch._errors import StreamsketchError, UsageError
from streamsketch._query.parameters import Pairs
from streamsketch_agents._http.access import checked_token, is_loopback
from streamsketch_agents._http.defaults import TOKEN_VARIABLE

_TIMEOUT_S = 600


class NotListening(StreamsketchError):
    """The connection was refused, as it is while a server starts."""


def fetch(url: str, route: str, pairs: Pairs, token: str | None = None, timeout_s: float = _TIMEOUT_S) -> bytes:
    content_type = "application/octet-stream" if route == "export" else "application/json"
    with opened(url, route, pairs, token, timeout_s, content_type) as response:
        return response.read()


@contextmanager
def opened(
    url: str, route: str, pairs: Pairs, token: str | None, timeout_s: float, content_type: str
) -> Iterator[http.client.HTTPResponse]:
    """A response to read as it comes. Errors while reading it are worded too."""
    base, host = _checked_url(url)
    request = urllib.request.Request(f"{base}/v1/{route}?{urlencode(pairs, errors='replace')}")
    if token := checked_token(token, "the token"):
        # Not passed on to wherever a redirect points.
        request.add_unredirected_header("Authorization", f"Bearer {token}")
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({} if is_loopback(host) else None))
    try:
        with opener.open(request, timeout=timeout_s) as response:
            if response.headers.get_content_type() != content_type:
                raise StreamsketchError(f"{base}: is not a streamsketch server; check the address and port")
            yield response
    except urllib.error.HTTPError as error:
        with error:
            raise _refusal(base, error) from None
    except (OSError, http.client.HTTPException, UnicodeError) as error:
        reason = getattr(error, "reason", error)
        raise (NotListening if isinstance(reason, ConnectionRefusedError) else StreamsketchError)(
            f"{base}: {getattr(reason, 'strerror', None) or reason}; is `streamsketch serve` or a worker running there?"
        ) from None


def _checked_url(url: str) -> tuple[str, str]:
    """Without its last slash, and its host."""
    try:
        parts = urlsplit(url if "://" in url else f"http://{url}")
        if parts.username is not None:
            raise UsageError(f"the URL holds a user name or password; put the token in {TOKEN_VARIABLE}")
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return f"{parts.scheme}://{parts.netloc}{parts.path.rstrip('/')}", parts.hostname
    except UsageError:
        raise
    except ValueError:
        pass
    raise UsageError(f"got the URL {url!r}, wants one such as http://localhost:8080")


def _refusal(base: str, error: urllib.error.HTTPError) -> StreamsketchError:
    try:
        message = str(orjson.loads(error.read())["error"])
    except (ValueError, KeyError, TypeError, OSError, http.client.HTTPException):
        return StreamsketchError(f"{base}: answered {error.code} {error.reason}; is it a streamsketch server?")
    if error.code == 401:
        return StreamsketchError(f"{base}: the token is missing or wrong; set {TOKEN_VARIABLE} to the server's")
    return UsageError(message) if error.code == 400 else StreamsketchError(f"{base}: {message}")
