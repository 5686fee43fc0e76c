"""`heavyspot send` and `heavyspot commands`: command a running stand, and see who has."""

import contextlib
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from heavyspot.cli.console import JsonFlag, print_json
from heavyspot.cli.parts import SourceArgument
from heavyspot.cli.remote_options import LOCAL_CONTROL, KeyOption, ToOption
from heavyspot.errors import InputError
from heavyspot.printable import printable

send = typer.Typer(
    help="Command a running stand. Exits with 0 once it takes the command, and 1 if it refuses or is silent.",
    no_args_is_help=True,
)

TimeoutOption = Annotated[
    float, typer.Option(min=0.1, max=290, help="Seconds to keep trying. After that the command cannot act.")
]
OperatorOption = Annotated[str | None, typer.Option(help="Who balances the part, for its record.")]
OrderOption = Annotated[str | None, typer.Option(help="The order's number, for the part's record.")]
CustomerOption = Annotated[str | None, typer.Option(help="The customer, for the part's record.")]
_TIMEOUT_S = 5.0


@dataclass(frozen=True)
class _Sender:
    to: str
    key: Path | None
    timeout_s: float
    as_json: bool

    def send(self, op: str, **fields: Any) -> None:
        from heavyspot.interfaces.zeromq.client import NoAnswer, Refused, StandClient

        if not self.timeout_s > 0:
            raise InputError("--timeout: give a number of seconds")
        with StandClient(self.to, self.key) as stand:
            try:
                answer = stand.command(op, self.timeout_s, **fields)
            except (NoAnswer, Refused) as error:
                if self.as_json:
                    print_json({"ok": False, "error": str(error), "answered": isinstance(error, Refused)})
                raise
        if self.as_json:
            print_json(answer)
        else:
            print(f"{stand.endpoint}: {op} was taken")


@send.command()
def select(
    recipe: Annotated[str, typer.Argument(help="The recipe's name.")],
    to: ToOption = LOCAL_CONTROL,
    key: KeyOption = None,
    timeout: TimeoutOption = _TIMEOUT_S,
    as_json: JsonFlag = False,
) -> None:
    """Choose the recipe for starts that name none, until the service restarts."""
    _Sender(to, key, timeout, as_json).send("select", recipe=recipe)


@send.command()
def start(
    serial: Annotated[str, typer.Argument(help="The part's serial.")],
    recipe: Annotated[str | None, typer.Option(help="Its recipe, if not the selected or only one.")] = None,
    operator: OperatorOption = None,
    order: OrderOption = None,
    customer: CustomerOption = None,
    to: ToOption = LOCAL_CONTROL,
    key: KeyOption = None,
    timeout: TimeoutOption = _TIMEOUT_S,
    as_json: JsonFlag = False,
) -> None:
    """Balance the part that is on the stand. The rotor will turn."""
    labels = {"operator": operator, "order": order, "customer": customer}
    _Sender(to, key, timeout, as_json).send("start", serial=serial, recipe=recipe, **labels)


@send.command()
def answer(
    prompt: Annotated[str, typer.Argument(help="The question's id, as `heavyspot watch` shows it.")],
    text: Annotated[str, typer.Argument(help="What you would type at the stand. Leave it out to confirm.")] = "",
    to: ToOption = LOCAL_CONTROL,
    key: KeyOption = None,
    timeout: TimeoutOption = _TIMEOUT_S,
    as_json: JsonFlag = False,
) -> None:
    """Answer the question that the stand waits on. The rotor may then turn."""
    _Sender(to, key, timeout, as_json).send("answer", prompt=prompt, text=text)


def _add_plain(op: str, purpose: str) -> None:
    @send.command(op, help=purpose)
    def plain(
        to: ToOption = LOCAL_CONTROL,
        key: KeyOption = None,
        timeout: TimeoutOption = _TIMEOUT_S,
        as_json: JsonFlag = False,
    ) -> None:
        _Sender(to, key, timeout, as_json).send(op)


_add_plain("hold", "Bring the rotor to rest at the next safe moment, and keep the part.")
_add_plain("resume", "Go on with the part that is held. The rotor will turn.")
_add_plain("abort", "Stop, and close the part as aborted. This is no emergency stop.")
_add_plain("acknowledge", "Acknowledge the last verdict and alarm. It clears no interlock and no drive fault.")


@send.command()
def refill(
    bins: Annotated[list[int] | None, typer.Argument(help="The bins' numbers, unless it is all of them.")] = None,
    to: ToOption = LOCAL_CONTROL,
    key: KeyOption = None,
    timeout: TimeoutOption = _TIMEOUT_S,
    as_json: JsonFlag = False,
) -> None:
    """Say that the magazine has been filled."""
    _Sender(to, key, timeout, as_json).send("refill", bins=bins or None)


def commands(
    source: SourceArgument,
    last: Annotated[int, typer.Option(min=1, help="Show the newest so many.")] = 50,
    as_json: JsonFlag = False,
) -> None:
    """List the commands that a stand was sent, with whose key and what answer. Safe while the stand runs."""
    from heavyspot.records.ledger.command_log import CommandReader
    from heavyspot.records.ledger.source import find_database

    with contextlib.closing(CommandReader(find_database(source))) as reader:
        entries = reader.newest(last)
    if as_json:
        print_json({"commands": entries})
    else:
        print("\n".join(map(_line, entries)) or "No command is on record.")


def _line(entry: dict[str, Any]) -> str:
    from heavyspot.records.export import local_time

    request, answer = entry["request"], entry["answer"] or {"ok": None}
    who = f"{entry['name'] or 'unlisted'} ({entry['key'][:8]})" if entry["key"] else "local"
    shown = ("serial", "recipe", "bins", "prompt", "text", "by", "via")
    given = [f"{name}={request[name]!r}" for name in shown if name in request]
    outcome = {True: "taken", False: f"refused: {answer.get('error')}", None: "outcome unknown"}[answer["ok"]]
    line = f"{local_time(entry['time'])}  {who}  {' '.join([request['op'], *given])}  {outcome}"
    return printable(line)
