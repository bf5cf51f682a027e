"""The dashboard's files. They hold no data, so they are served with no token; the page asks the API like any client."""

from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable

import orjson
import xxhash
from aiohttp import hdrs, web

from streamsketch._query.functions import FUNCTIONS
from streamsketch._sketches.registry import FAMILIES

_FAMILIES_MODULE = "families.js"
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_HEADERS = {
    # With Trusted Types required and none allowed, the browser refuses to turn any string into markup.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'; trusted-types 'none'"
    ),
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


def add_page(app: web.Application) -> None:
    app.router.add_get("/", _file)
    app.router.add_get("/static/{name:.+}", _file)


async def _file(request: web.Request) -> web.Response:
    name = request.match_info.get("name", "index.html")
    if name != _FAMILIES_MODULE and name not in _files():
        raise web.HTTPNotFound
    body = _families() if name == _FAMILIES_MODULE else _files()[name].read_bytes()
    headers = _HEADERS | {"ETag": f'"{xxhash.xxh3_64_hexdigest(body)}"'}
    if request.headers.get(hdrs.IF_NONE_MATCH) == headers["ETag"]:
        return web.Response(status=304, headers=headers)
    return web.Response(body=body, headers=headers, content_type=_TYPES[name.rpartition(".")[2]], charset="utf-8")


def _families() -> bytes:
    """What each type of metric can answer, so that the page names no type itself."""
    families = {
        name: {"keeps": family.keeps, "answers": [*(["sets"] if family.is_set else []), *family.functions]}
        for name, family in FAMILIES.items()
    }
    functions = {name: {"summary": each.summary, "unit": each.unit} for name, each in sorted(FUNCTIONS.items())}
    return b"export const FAMILIES = %b;\nexport const FUNCTIONS = %b;\n" % (
        orjson.dumps(families),
        orjson.dumps(functions),
    )


@cache
def _files() -> dict[str, Traversable]:
    """A request picks from this list, and so never names a path."""
    static = files("streamsketch_agents._http") / "static"
    own = {
        prefix + file.name: file
        for prefix, folder in (("", static), ("views/", static / "views"))
        for file in folder.iterdir()
        if file.name.rpartition(".")[2] in _TYPES
    }
    # Chart.js, as the chartkick package ships it.
    return own | {"chart.js": files("chartkick") / "django" / "static" / "chartkick" / "Chart.bundle.js"}
