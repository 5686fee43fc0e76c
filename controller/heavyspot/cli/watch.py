"""`heavyspot watch`: follow a stand in the terminal."""

import contextlib
import os
from typing import Annotated

import typer

from heavyspot.cli.console import VerboseFlag
from heavyspot.cli.remote_options import LOCAL_STAND, EndpointArgument, KeyOption
from heavyspot.interfaces.terminal.screen import Screen


def watch(
    endpoint: EndpointArgument = LOCAL_STAND,
    key: KeyOption = None,
    verbose: VerboseFlag = False,
    readings: Annotated[
        bool | None, typer.Option("--readings/--no-readings", help="Show every reading. Default: with --verbose.")
    ] = None,
    parts: Annotated[int | None, typer.Option(min=1, help="Exit after this many new verdicts.")] = None,
) -> None:
    """Show a stand's spins, prompts, alarms and verdicts as they happen."""
    from heavyspot.interfaces.terminal.watching import Watcher
    from heavyspot.interfaces.zeromq.client import StandClient

    screen, every_reading = Screen(1), verbose if readings is None else readings
    # Nobody reads a log file in time to stop a motor.
    is_shown = os.isatty(1)
    with StandClient(endpoint, key) as stand, contextlib.suppress(KeyboardInterrupt):
        watcher = Watcher(stand, screen.say, screen.show, verbose=verbose, every_reading=every_reading)
        while parts is None or watcher.verdicts < parts:
            watcher.take(stand.receive(0.5))
            if is_shown:
                watcher.attend()
    screen.clear()
