"""`heavyspot monitor`: the page and the Prometheus metrics."""

import contextlib
import signal
import time
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from heavyspot.cli.console import terminal
from heavyspot.cli.remote_options import EndpointsArgument, KeyOption
from heavyspot.errors import HeavyspotError

if TYPE_CHECKING:
    from heavyspot.interfaces.web.plant import Plant

_HOST_HELP = "The address to listen on. 0.0.0.0 opens the page to the whole network, with no login."


def monitor(
    endpoints: EndpointsArgument,
    host: Annotated[str, typer.Option(help=_HOST_HELP)] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free one.")] = 8570,
    key: KeyOption = None,
) -> None:
    """Serve a read-only page of up to 100 stands, with Prometheus metrics at /metrics, until Ctrl-C."""
    from heavyspot.interfaces.web.server import Monitor

    with until_stopped(), contextlib.closing(Monitor(endpoints, key, host, port)) as served:
        print(f"The page is at {served.address}", flush=True)
        if not served.is_local:
            terminal(stderr=True).print("Anyone who can reach that address can read it.")
        follow(served.plant)


def until_stopped() -> contextlib.AbstractContextManager[None]:
    """SIGTERM and Ctrl-C both end its block quietly."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    return contextlib.suppress(KeyboardInterrupt)


def follow(plant: "Plant") -> NoReturn:
    while plant.is_following:
        time.sleep(0.5)
    raise HeavyspotError("the page can no longer follow its stands")
