"""HTTP for the monitor and the screen. Browsers poll, so nothing is queued for a slow one."""

import asyncio
import ipaddress
import socket
import ssl
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic_core import to_json

from heavyspot.errors import InputError

STATIC = Path(__file__).with_name("static")
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; frame-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


def listen(host: str, port: int) -> socket.socket:
    if not host.strip():
        raise InputError("--host is empty: give an address of this computer, or 0.0.0.0 for all of them")
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError) as error:
        raise InputError(f"{host}:{port}: cannot listen there: {error}. Choose another address or port") from None


def address_of(listener: socket.socket, scheme: str = "http") -> str:
    host, port = listener.getsockname()[:2]
    if ipaddress.ip_address(host).is_unspecified:
        host = socket.gethostname()
    return f"{scheme}://[{host}]:{port}/" if ":" in host else f"{scheme}://{host}:{port}/"


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def page_app(page: str, answers_to: Callable[[str], bool], refusal: str) -> web.Application:
    """Serves that page of the static folder at `/`, but only under a host name that `answers_to` accepts."""

    @web.middleware
    async def refuse_other_names(request: web.Request, handler: Handler) -> web.StreamResponse:
        # Or any web site could point a name of its own at this address, and reach it through a browser here.
        name = request.host.rsplit(":", 1)[0] if not request.host.endswith("]") else request.host
        if not answers_to(name.strip("[]").lower()):
            raise web.HTTPForbidden(text=refusal)
        return await handler(request)

    async def add_headers(_request: web.Request, response: web.StreamResponse) -> None:
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)

    async def front(_request: web.Request) -> web.FileResponse:
        return web.FileResponse(STATIC / page)

    app = web.Application(middlewares=[refuse_other_names], client_max_size=1 << 14)
    app.on_response_prepare.append(add_headers)
    app.router.add_get("/", front)
    app.router.add_static("/static", STATIC)
    return app


@contextmanager
def serving(app: web.Application, listener: socket.socket, tls: ssl.SSLContext | None = None) -> Iterator[None]:
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    with closing(asyncio.new_event_loop()) as loop:
        thread = threading.Thread(target=loop.run_forever, name="http", daemon=True)
        thread.start()
        try:
            asyncio.run_coroutine_threadsafe(runner.setup(), loop).result()
            asyncio.run_coroutine_threadsafe(web.SockSite(runner, listener, ssl_context=tls).start(), loop).result()
            yield
        finally:
            asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()
            loop.call_soon_threadsafe(loop.stop)
            thread.join()


def as_json(data: dict[str, Any], status: int = 200) -> web.Response:
    return web.Response(body=to_json(data, inf_nan_mode="null"), status=status, content_type="application/json")
