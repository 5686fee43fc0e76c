"""The service, for commands that run a stand from a terminal or under systemd."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from heavyspot.cli.journal import is_journal, start_log
from heavyspot.interfaces.terminal.screen import BackgroundScreen

if TYPE_CHECKING:
    from heavyspot.cli.daemon import Service
    from heavyspot.config.setup import Setup
    from heavyspot.control.events import Message


@contextmanager
def service_in_terminal(
    setup: "Setup", *, quiet: bool, as_json: bool, takes_orders: bool, verbose: bool = False
) -> Iterator["Service"]:
    from heavyspot.cli.daemon import running_service
    from heavyspot.interfaces.terminal.ending import report_command
    from heavyspot.interfaces.terminal.narration import Narrator, alarm_line
    from heavyspot.interfaces.terminal.operator import TerminalOperator, is_terminal_seen

    log = start_log(screen := BackgroundScreen())
    narrator = Narrator(log.info, lambda record: report_command(record, setup.database), screen.show, verbose)
    # A part that is found held at the start is told of below, once the ledger is at hand.
    narrator.held_record = lambda: None

    def narrate(topic: str, message: "Message") -> None:
        if topic == "alarm":
            log.warning(alarm_line(message))
        else:
            narrator(topic, message)

    def say_ready(line: str) -> None:
        if is_journal():
            log.info(line)
        else:
            print(line, file=sys.stderr if as_json else None, flush=True)

    try:
        with running_service(setup, [] if quiet else [narrate], say_ready, takes_orders=takes_orders) as service:
            controller = service.controller
            controller.attend(TerminalOperator(log.info, asking=screen.asking), is_seen=is_terminal_seen())
            narrator.held_record = lambda: controller.ledger.record(controller.held) if controller.held else None
            if not quiet and (held := narrator.held_record()):
                narrator.end(held)
            yield service
    finally:
        screen.clear()
