"""`heavyspot screen` and `heavyspot users`: the operator's screen, and who may log in to it."""

import contextlib
import sys
from pathlib import Path
from typing import Annotated

import typer

from heavyspot.cli.monitor import follow, until_stopped
from heavyspot.cli.remote_options import LOCAL_STAND, EndpointArgument, KeyOption

users = typer.Typer(help="Say who may log in to the operator's screen.", no_args_is_help=True)

_RECORDS_HELP = "The stand's file, database or folder, for certificates. Default: this folder."
_HOST_HELP = "The address to listen on. Any but loopback needs --users and TLS."
_NAME_HELP = "A further host name by which browsers reach this computer. May be repeated."

FileArgument = Annotated[Path, typer.Argument(help="The file of users.")]
NameArgument = Annotated[str, typer.Argument(help="The user's name, which goes into the command log.")]


def screen(
    endpoint: EndpointArgument = LOCAL_STAND,
    records: Annotated[Path, typer.Option(help=_RECORDS_HELP, show_default=False)] = Path(),
    host: Annotated[str, typer.Option(help=_HOST_HELP)] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free one.")] = 8571,
    key: KeyOption = None,
    users: Annotated[Path | None, typer.Option(help="Ask for a login: a file from `heavyspot users add`.")] = None,
    tls_certificate: Annotated[Path | None, typer.Option(help="Serve HTTPS with this PEM certificate.")] = None,
    tls_key: Annotated[Path | None, typer.Option(help="Its private key, unless that is in the same file.")] = None,
    name: Annotated[list[str] | None, typer.Option(help=_NAME_HELP)] = None,
) -> None:
    """Serve the operator's touch screen for one stand, until Ctrl-C. The stand file must allow its commands."""
    from heavyspot.interfaces.web.screen import Door, Screen

    door = Door(host, port, users, tls_certificate, tls_key, name or ())
    with until_stopped(), contextlib.closing(Screen(endpoint, key, door, records.absolute())) as served:
        print(f"The screen is at {served.address}", flush=True)
        follow(served.plant)


@users.command()
def add(file: FileArgument, name: NameArgument) -> None:
    """Add a user, or change their password. It is asked for, or read from standard input."""
    from heavyspot.interfaces.web.logins import set_user

    if sys.stdin.isatty():
        password = typer.prompt("Password", hide_input=True, confirmation_prompt=True)
    else:
        password = sys.stdin.readline().rstrip("\r\n")
    set_user(file, name, password)


@users.command()
def remove(file: FileArgument, name: NameArgument) -> None:
    """Remove a user. Their sessions end at once."""
    from heavyspot.interfaces.web.logins import set_user

    set_user(file, name, None)
