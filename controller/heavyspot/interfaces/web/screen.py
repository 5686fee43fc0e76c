"""The operator's screen over HTTP: who is let in, and from where a command may come."""

import asyncio
import ipaddress
import secrets
import socket
import ssl
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import BaseModel, ValidationError

from heavyspot.errors import HeavyspotError, InputError
from heavyspot.interfaces.web.certificates import certificate
from heavyspot.interfaces.web.console import Console, Tap
from heavyspot.interfaces.web.logins import SESSION_S, Logins, Session, TooManyTries
from heavyspot.interfaces.web.serving import address_of, as_json, is_loopback, listen, page_app, serving

TOKEN_HEADER = "X-Heavyspot-Token"
_CERTIFICATE_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'self'"

_Result = TypeVar("_Result")
_Body = TypeVar("_Body", bound=BaseModel)


@dataclass(frozen=True)
class Door:
    """Where the screen listens, and what it asks of those who come."""

    host: str = "127.0.0.1"
    port: int = 0
    users: Path | None = None
    tls_certificate: Path | None = None
    tls_key: Path | None = None
    names: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not is_loopback(self.host) and not (self.users and self.tls_certificate):
            raise InputError(
                f"--host {self.host}: beyond loopback the screen needs a login and TLS. "
                "Give --users, --tls-certificate and --tls-key"
            )
        if self.tls_key and not self.tls_certificate:
            raise InputError("--tls-key needs --tls-certificate")

    def answers_to(self, name: str) -> bool:
        if is_loopback(self.host) or is_loopback(name):
            return is_loopback(name)
        # No other site can make a bare address its own.
        with suppress(ValueError):
            return bool(ipaddress.ip_address(name))
        own = socket.gethostname()
        return name in (each.lower() for each in (own, f"{own}.local", self.host, *self.names))

    def tls(self) -> ssl.SSLContext | None:
        if not self.tls_certificate:
            return None
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        try:
            context.load_cert_chain(self.tls_certificate, self.tls_key, password="")
        except OSError as error:
            files = " and ".join(str(file) for file in (self.tls_certificate, self.tls_key) if file)
            cause = "not a PEM certificate with its unencrypted key" if isinstance(error, ssl.SSLError) else None
            raise InputError(f"{files}: {cause or error.strerror}") from None
        return context


class _Login(BaseModel):
    name: str
    password: str


class Screen:
    """Follows one stand and serves it, in threads of its own, until it is closed."""

    def __init__(self, endpoint: str, key: Path | None, door: Door, records: Path) -> None:
        self._logins, tls = Logins(door.users) if door.users else None, door.tls()
        self._records, self._anyone = records, Session(None, secrets.token_urlsafe())
        with ExitStack() as opened:
            listener = opened.enter_context(listen(door.host, door.port))
            self.address = address_of(listener, "https" if tls else "http")
            # A browser sends a host's cookies to all of its ports.
            self._cookie = f"heavyspot-{listener.getsockname()[1]}"
            self.console = opened.enter_context(closing(Console(endpoint, key)))
            self.plant = self.console.plant
            # Each kind of work has its own threads, so that a stop waits behind no other kind.
            self._workers = {
                kind: opened.enter_context(ThreadPoolExecutor(count, kind))
                for kind, count in {"stop": 4, "command": 1, "login": 1, "certificate": 1}.items()
            }
            app = page_app("screen/index.html", door.answers_to, "The screen has no such name: see --name")
            app.middlewares.append(_refuse_other_origins)
            app.router.add_get("/api/view", self._view)
            app.router.add_get("/certificate", self._certificate)
            app.router.add_post("/api/tap", self._tap)
            app.router.add_post("/api/login", self._log_in)
            app.router.add_post("/api/logout", self._log_out)
            opened.enter_context(serving(app, listener, tls))
            self._opened = opened.pop_all()

    def close(self) -> None:
        self._opened.close()

    async def _view(self, request: web.Request) -> web.Response:
        if not (session := self._session(request)):
            return as_json({"needs_login": True})
        if _has_token(request, session):
            self.console.note_watcher()
        response = as_json(self.console.view() | {"user": session.name, "token": session.token})
        response.headers["Cache-Control"] = "no-store"
        return response

    async def _tap(self, request: web.Request) -> web.Response:
        session, tap = self._commander(request), await _body(request, Tap)
        kind = "stop" if tap.stops else "command"
        return as_json(await self._work(kind, self.console.act, tap, session.name, request.remote))

    async def _certificate(self, request: web.Request) -> web.Response:
        if not self._session(request):
            raise web.HTTPForbidden(text="Log in first")
        view = self.console.view()
        if not view["outcome"] or request.query.get("part") not in (None, str(view["outcome"]["id"])):
            raise web.HTTPNotFound(text="The screen shows no such finished part")
        part = self._records, self.console.hello.ledger, view["outcome"]["id"], view["serial"]
        headers = {"Content-Security-Policy": _CERTIFICATE_POLICY}
        try:
            page = await self._work("certificate", certificate, *part)
        except HeavyspotError as error:
            return web.Response(text=str(error), status=404, headers=headers)
        return web.Response(body=page, content_type="text/html", charset="utf-8", headers=headers)

    async def _log_in(self, request: web.Request) -> web.Response:
        if not self._logins:
            raise web.HTTPNotFound
        given = await _body(request, _Login)
        try:
            cookie = await self._work("login", self._logins.log_in, given.name, given.password, request.remote)
        except TooManyTries:
            return as_json({"refusal": "tooMany"})
        response = as_json({} if cookie else {"refusal": "wrongLogin"})
        if cookie:
            response.set_cookie(
                self._cookie, cookie, max_age=SESSION_S, secure=request.secure, httponly=True, samesite="Strict"
            )
        return response

    async def _log_out(self, request: web.Request) -> web.Response:
        self._commander(request)
        if self._logins:
            await self._work("login", self._logins.log_out, request.cookies[self._cookie])
        return as_json({})

    def _session(self, request: web.Request) -> Session | None:
        return self._logins.session(request.cookies.get(self._cookie, "")) if self._logins else self._anyone

    def _commander(self, request: web.Request) -> Session:
        if not ((session := self._session(request)) and _has_token(request, session)):
            raise web.HTTPForbidden(text="The token is missing, or is not this session's")
        return session

    async def _work(self, kind: str, work: Callable[..., _Result], *arguments: Any) -> _Result:
        return await asyncio.get_running_loop().run_in_executor(self._workers[kind], work, *arguments)


def _has_token(request: web.Request, session: Session) -> bool:
    token = request.headers.get(TOKEN_HEADER, "")
    return token.isascii() and secrets.compare_digest(token, session.token)


@web.middleware
async def _refuse_other_origins(request: web.Request, handler: Handler) -> web.StreamResponse:
    is_own = request.headers.get("Origin") == f"{request.scheme}://{request.host}"
    if request.method not in ("GET", "HEAD") and not is_own:
        raise web.HTTPForbidden(text="Only the screen's own page may send this")
    return await handler(request)


async def _body(request: web.Request, model: type[_Body]) -> _Body:
    try:
        return model.model_validate_json(await request.read())
    except ValidationError as error:
        fault = error.errors()[0]
        raise web.HTTPBadRequest(text=f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}") from None
