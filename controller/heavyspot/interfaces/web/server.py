"""The monitor: its page, the page's data and the metrics."""

import secrets
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from aiohttp import web
from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.exposition import choose_encoder

from heavyspot.interfaces.web.metrics import StandMetrics
from heavyspot.interfaces.web.plant import Plant
from heavyspot.interfaces.web.serving import address_of, as_json, is_loopback, listen, page_app, serving
from heavyspot.interfaces.web.stand_view import STALE_S, StandView


class Monitor:
    """Follows the stands and serves them, in threads of its own, until it is closed."""

    def __init__(self, endpoints: Sequence[str], key: Path | None, host: str, port: int) -> None:
        with ExitStack() as opened:
            listener = opened.enter_context(listen(host, port))
            self.plant = opened.enter_context(closing(Plant(endpoints, key)))
            self.is_local, self.address = is_loopback(listener.getsockname()[0]), address_of(listener)
            opened.enter_context(serving(_make_app(self.plant.stands, is_local=self.is_local), listener))
            self._opened = opened.pop_all()

    def close(self) -> None:
        self._opened.close()


def _make_app(stands: Sequence[StandView], *, is_local: bool) -> web.Application:
    registry = CollectorRegistry()
    registry.register(StandMetrics(stands))
    ProcessCollector(registry=registry)
    boot = secrets.token_hex(8)

    async def overview(_request: web.Request) -> web.Response:
        return as_json({"boot": boot, "stale_s": STALE_S, "stands": [stand.glance() for stand in stands]})

    async def detail(request: web.Request) -> web.Response:
        number = int(request.match_info["number"])
        if not 1 <= number <= len(stands):
            raise web.HTTPNotFound
        return as_json(stands[number - 1].detail())

    async def metrics(request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(registry), headers={"Content-Type": content_type})

    refusal = "This monitor answers only to localhost: see --host"
    app = page_app("index.html", lambda name: not is_local or is_loopback(name), refusal)
    app.router.add_get("/api/stands", overview)
    app.router.add_get("/api/stands/{number:[0-9]{1,6}}", detail)
    app.router.add_get("/metrics", metrics)
    return app
