"""The `heavyspot` command. Each command imports what it needs when it runs: a Pi starts slowly."""

import typer

from heavyspot.cli.calculators import add_calculators
from heavyspot.cli.calibrate import calibrate
from heavyspot.cli.collect import collect
from heavyspot.cli.console import HELP_FLAGS, VersionFlag, run_app
from heavyspot.cli.demo import demo
from heavyspot.cli.doctor import doctor
from heavyspot.cli.init import init
from heavyspot.cli.keys import keys
from heavyspot.cli.measure import measure
from heavyspot.cli.monitor import monitor
from heavyspot.cli.parts import backup, parts
from heavyspot.cli.prove import index, master, prove
from heavyspot.cli.report import report
from heavyspot.cli.run import run
from heavyspot.cli.screen import screen, users
from heavyspot.cli.send import commands, send
from heavyspot.cli.solve import solve
from heavyspot.cli.watch import watch

app = typer.Typer(
    context_settings=HELP_FLAGS,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
_PANELS = {
    "The stand": (demo, init, doctor, run, screen, calibrate, prove, index, master),
    "Records": (parts, report, backup, commands),
    "From elsewhere": (watch, monitor, collect),
    "Your own measurements": (solve, measure),
}
for panel, members in _PANELS.items():
    for command in members:
        app.command(rich_help_panel=panel)(command)
app.add_typer(send, name="send", rich_help_panel="From elsewhere")
app.add_typer(keys, name="keys", rich_help_panel="From elsewhere")
app.add_typer(users, name="users", rich_help_panel="From elsewhere")
add_calculators(app)


@app.callback()
def heavyspot(_version: VersionFlag = False) -> None:
    """Closed-loop rotor balancing on a Raspberry Pi.

    With no hardware, try `heavyspot demo`. For a real stand, begin with `heavyspot init`.
    """


def main() -> None:
    run_app(app)
