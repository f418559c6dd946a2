"""The pages' files over HTTP: compressed, cached, and under a policy that runs no script but these."""

import asyncio
import gzip
import hashlib
import re
from dataclasses import dataclass
from functools import cache
from importlib.metadata import distribution
from pathlib import Path

from fastapi import FastAPI, Request, Response
from starlette.exceptions import HTTPException

_STATIC = Path(__file__).parent / "static"
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
"""Not from `mimetypes`, which some systems set up so that browsers refuse the modules."""
_POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self' 'unsafe-inline'",  # Plotly writes its own style sheet.
    "img-src 'self' data:",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
)
_HEADERS = {
    "Content-Security-Policy": "; ".join(_POLICY),
    "Referrer-Policy": "no-referrer",
    "Vary": "Accept-Encoding",
}
_REVALIDATE = "no-cache"
"""For our own files, so that after an upgrade no browser mixes old modules with new."""
_KEEP_A_WEEK = "public, max-age=604800"
_TAKES_GZIP = re.compile(r"\bgzip\b(?!\s*;\s*q=0(\.0*)?\s*(,|$))", re.IGNORECASE)
"""A weight of zero is a refusal."""


@dataclass(frozen=True)
class _Content:
    plain: bytes
    gzipped: bytes
    etag: str


def mount_pages(app: FastAPI) -> None:
    """Serve the pages at `/` and their files under `/pages/`. None holds data, so none needs a token."""
    files = {
        path.relative_to(_STATIC).as_posix(): (path, _REVALIDATE)
        for path in _STATIC.rglob("*")
        if path.suffix in _MEDIA_TYPES
    }
    index = files.pop("index.html")
    plotly = distribution("plotly").locate_file("plotly/package_data/plotly.min.js")
    files["plotly.min.js"] = (Path(str(plotly)), _KEEP_A_WEEK)

    async def page(request: Request) -> Response:
        return await _answer(request, *index)

    async def page_file(request: Request) -> Response:
        # Looked up in a fixed table, so no name reaches the file system.
        if found := files.get(request.path_params["name"]):
            return await _answer(request, *found)
        raise HTTPException(404)

    app.add_route("/", page, methods=["GET"], include_in_schema=False)
    app.add_route("/pages/{name:path}", page_file, methods=["GET"], include_in_schema=False)


async def _answer(request: Request, path: Path, caching: str) -> Response:
    content = await asyncio.to_thread(_read, path)
    headers = _HEADERS | {"Cache-Control": caching, "ETag": f"W/{content.etag}"}
    if content.etag in request.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=headers)
    body = content.plain
    if _TAKES_GZIP.search(request.headers.get("accept-encoding", "")):
        body, headers["Content-Encoding"] = content.gzipped, "gzip"
    return Response(body, headers=headers, media_type=_MEDIA_TYPES[path.suffix])


@cache
def _read(path: Path) -> _Content:
    plain = path.read_bytes()
    return _Content(plain, gzip.compress(plain, 6), f'"{hashlib.sha256(plain).hexdigest()[:24]}"')
