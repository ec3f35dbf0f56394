"""Serves the pages' own files."""

from pathlib import Path

from aiohttp import web

_STATIC = Path(__file__).parent / "static"
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


def add_files(app: web.Application, page: str) -> None:
    """Serve this page at `/`, and the scripts, styles and pictures under `/board/`."""
    files = {path.name: path for path in _STATIC.iterdir() if path.suffix in _TYPES}

    async def file(request: web.Request) -> web.StreamResponse:
        path = files.get(request.match_info.get("name", page))
        if path is None:
            raise web.HTTPNotFound
        kind = f"{_TYPES[path.suffix]}; charset=utf-8"
        return web.FileResponse(path, headers={"Content-Type": kind, "Cache-Control": "no-cache"})

    app.router.add_get("/", file)
    app.router.add_get("/board/{name}", file)
