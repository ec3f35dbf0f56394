"""The HTTP side: the board, /api/state, /healthz and /metrics, and who may use them.

Whoever reaches the address may read. A change needs the token in an Authorization header, which a
page of another site cannot send here: no answer allows cross-origin use. The Host header must be a
name of ours, or such a page could become same-origin by pointing its own name at this address.
"""

import errno
import hmac
import ipaddress
import logging
import os
import secrets
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from pathlib import Path
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler

from mowd.errors import InputError
from mowd.linefile.connections import HttpSettings, split_address
from mowd.service.http import metrics
from mowd.service.http.backend import BoardBackend, BusyError
from mowd.service.publish.history import HistoryUnavailable
from mowd.service.runtime.credentials import secret

log = logging.getLogger(__name__)

AddRoutes = Callable[[web.Application, BoardBackend], None]
"""Adds routes, such as the board's, to those of the daemon."""

LARGEST_BODY = 64 * 2**10
TOKEN_FILE = "http-token"

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'self'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Server": "mowd",
}

# aiohttp logs a malformed request with its text, which may hold a token.
_library_log = logging.getLogger("mowd.service.aiohttp")
_library_log.setLevel(logging.CRITICAL)


class Access:
    """Decides which HTTP requests are allowed, by their token, host name and origin."""

    def __init__(self, settings: HttpSettings, state_dir: Path | None) -> None:
        """Without a `state_dir` nobody is given the token, so nothing can be changed."""
        self._file = state_dir and state_dir / TOKEN_FILE
        self.configure(settings)

    def configure(self, settings: HttpSettings) -> None:
        """Raises InputError, having changed nothing, if the token cannot be read."""
        if settings.listen == "off":
            self.token, self._hosts = secrets.token_urlsafe(), set[str]()
            return
        self.token = secret(settings, "http", "token") or self._own_token()
        own = socket.gethostname()
        names = ("localhost", own, own.partition(".")[0], split_address(settings.listen)[0])
        self._hosts = {_host(name) for name in (*names, *settings.hosts)} - {""}

    def refusal(self, request: web.Request) -> web.Response | None:
        headers = request.headers
        host = _host(headers.get("Host", "localhost"))
        if host not in self._hosts and not _is_address(host):
            return refuse(421, "mowd is not known by this name; add it to [http] hosts")
        if request.path.startswith("/api/") and self._from_another_site(request):
            return refuse(403, "pages of other sites may not call mowd")
        if request.method not in ("GET", "HEAD"):
            scheme, _, given = headers.get("Authorization", "").partition(" ")
            same = hmac.compare_digest(given.strip().encode(errors="replace"), self.token.encode())
            if scheme.lower() != "bearer" or not same:
                refusal = refuse(401, "a change needs the header Authorization: Bearer TOKEN")
                refusal.headers["WWW-Authenticate"] = "Bearer"
                return refusal
        return None

    def _from_another_site(self, request: web.Request) -> bool:
        if site := request.headers.get("Sec-Fetch-Site"):
            return site not in ("same-origin", "none")
        # Browsers send that header only to loopback and over TLS.
        origin = request.headers.get("Origin")
        return origin is not None and origin.partition("://")[2] != request.host

    def _own_token(self) -> str:
        if self._file is None:
            return secrets.token_urlsafe()
        try:
            if self._file.exists() and (token := self._file.read_text(errors="replace").strip()):
                return token
            token = secrets.token_urlsafe(24)
            with os.fdopen(os.open(self._file, os.O_WRONLY | os.O_CREAT, 0o600), "w") as file:
                file.write(f"{token}\n")
        except OSError as error:
            raise InputError(f"{self._file} cannot be used: {error.strerror}") from None
        log.info("The token for changes through the board is in %s", self._file)
        return token


def bind(settings: HttpSettings, place: str = "[http] listen") -> socket.socket | None:
    """The listening socket, or None where HTTP is off. Raises InputError."""
    if settings.listen == "off":
        return None
    host, port = split_address(settings.listen)
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        sock = socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:
        taken = getattr(error, "errno", None) == errno.EADDRINUSE
        why = "is in use, perhaps by the mowd of another line" if taken else f"fails: {error}"
        raise InputError(
            f'{place}: "{settings.listen}" {why}; name another address, or "off"'
        ) from None
    if not ipaddress.ip_address(sock.getsockname()[0]).is_loopback:
        log.warning("Whoever can reach %s can read the advice, and HTTP is plain", settings.listen)
    return sock


def url_of(sock: socket.socket) -> str:
    host, port = sock.getsockname()[:2]
    host = "127.0.0.1" if host == "0.0.0.0" else "::1" if host == "::" else host
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


@asynccontextmanager
async def serving(
    sock: socket.socket, backend: BoardBackend, access: Access, add_routes: AddRoutes
) -> AsyncIterator[None]:
    app = guarded_application(access)
    _add_own_routes(app, backend)
    add_routes(app, backend)
    async with running(sock, app):
        yield


@asynccontextmanager
async def running(sock: socket.socket, app: web.Application) -> AsyncIterator[None]:
    runner = web.AppRunner(app, access_log=None, logger=_library_log, shutdown_timeout=1)
    await runner.setup()
    try:
        await web.SockSite(runner, sock).start()
        yield
    finally:
        await runner.cleanup()


def guarded_application(access: Access) -> web.Application:
    """An application with no routes yet, which checks each request and sets the headers."""

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if (refusal := access.refusal(request)) is not None:
            return refusal
        try:
            return await handler(request)
        except InputError as error:
            return refuse(400, str(error))
        except (BusyError, HistoryUnavailable) as error:
            return refuse(503, str(error))
        except (web.HTTPException, ConnectionError):
            raise
        except Exception:
            log.exception("The answer to %s failed", request.path)
            return refuse(500, "mowd failed to answer; see its log")

    async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)
        response.headers.setdefault("Cache-Control", "no-store")

    app = web.Application(middlewares=[guard], client_max_size=LARGEST_BODY)
    app.on_response_prepare.append(add_headers)
    return app


def _add_own_routes(app: web.Application, backend: BoardBackend) -> None:
    async def state(request: web.Request) -> web.Response:
        return web.json_response(await backend.state())

    async def health(request: web.Request) -> web.Response:
        status = backend.monitor.status()
        return web.json_response(status, status=200 if status["advising"] else 503)

    async def prometheus(request: web.Request) -> web.Response:
        return web.Response(body=metrics.render(backend), headers={"Content-Type": metrics.TYPE})

    app.router.add_get("/api/state", state)
    app.router.add_get("/healthz", health)
    app.router.add_get("/metrics", prometheus)


def _host(authority: str) -> str:
    try:
        return (urlsplit(f"//{authority}").hostname or "").rstrip(".")
    except ValueError:
        return ""


def _is_address(host: str) -> bool:
    try:
        return bool(ipaddress.ip_address(host))
    except ValueError:
        return False


def refuse(status: int, message: str) -> web.Response:
    """The response to a request that mowd does not carry out."""
    return web.json_response({"ok": False, "message": message}, status=status)
