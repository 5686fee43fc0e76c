"""`heavyspot demo`: the controller against the rig."""

import dataclasses
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from heavyspot.cli.console import JsonFlag, VerboseFlag, print_json, terminal
from heavyspot.cli.options import (
    ControlOption,
    DataOption,
    DriveOption,
    ExampleArgument,
    PublishOption,
    RecipeOption,
    RotorOption,
    RoughFlag,
    SeedOption,
)
from heavyspot.errors import HeavyspotError, InputError
from heavyspot.interfaces.terminal.screen import Screen

if TYPE_CHECKING:
    from heavyspot.control.events import Listener
    from heavyspot_hil.bench import Bench
    from heavyspot_hil.live.bench import LiveBench
    from heavyspot_hil.rehearsal import Rehearsal
    from heavyspot_hil.rig import Rig

_DATABASE = "heavyspot.db"
_JOIN_S = 10.0
_LAST_LOOK_S = 1.5
"""Long enough for an open page to fetch the last verdict."""


def demo(
    example: ExampleArgument = "supercritical-shaft",
    parts: Annotated[int, typer.Option(min=1, help="How many parts to balance.")] = 1,
    seed: SeedOption = 1,
    rotor: RotorOption = None,
    recipe: RecipeOption = None,
    rough: RoughFlag = False,
    drive: DriveOption = None,
    data: DataOption = None,
    plot: Annotated[
        Path | None,
        typer.Option(help="Draw the last part, its modes and its response in this PNG, SVG or PDF file."),
    ] = None,
    live: Annotated[
        bool, typer.Option("--live", help="Run in real time, rig and service as two processes, and serve the page.")
    ] = False,
    prove: Annotated[bool, typer.Option("--prove", help="Test the stand as `heavyspot prove` does.")] = False,
    index: Annotated[
        bool, typer.Option("--index", help="Fit unbalanced tooling, and find it by indexing.")
    ] = False,
    master: Annotated[bool, typer.Option("--master", help="Check the stand with a master rotor.")] = False,
    publish: PublishOption = None,
    control: ControlOption = None,
    verbose: VerboseFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Balance parts on a simulated stand, through the real drivers."""
    from heavyspot.interfaces.terminal.ending import report_command
    from heavyspot.interfaces.terminal.narration import Narrator
    from heavyspot_hil.example import find_example
    from heavyspot_hil.hardware import Hardware
    from heavyspot_hil.rehearsal import rehearse
    from heavyspot_hil.summary import describe, summarise

    is_test = prove or index or master
    if is_test and (live or parts > 1 or plot):
        raise InputError(
            "--prove, --index and --master test the stand on the rig's clock: drop --live, --parts and --plot"
        )
    if plot:
        from heavyspot.reports.plots.saving import check_plot_name

        check_plot_name(plot)
        if not plot.parent.is_dir():
            raise InputError(f"{plot}: cannot be written: there is no folder {plot.parent}")

    def report_hint(record: dict[str, Any]) -> str:
        return (
            report_command(record, data / _DATABASE) if data else "no record was kept; add --data FOLDER to keep it"
        )

    found = find_example(example)
    build_rig = partial(found.build_rig, seed, rotor, is_rough=rough)
    rehearsal = rehearse(found, build_rig(), Hardware(drive=drive and drive.lower()), recipe, data)
    # A served rig gives the warnings itself.
    laser = rehearsal.setup.stand.laser
    notes = list(laser.notes(rehearsal.setup.stand, rehearsal.recipe)) if laser else []
    for warning in () if live else rehearsal.warnings + notes:
        print(warning, file=sys.stderr)
    screen = Screen(2 if as_json else 1)
    narrator = Narrator(screen.say, report_hint, screen.show, verbose)
    records: list[dict[str, Any]] = []
    with ExitStack() as opened:
        opened.callback(screen.clear)
        folder = data or Path(opened.enter_context(tempfile.TemporaryDirectory(prefix="heavyspot-")))
        bench: Bench | LiveBench
        if live:
            options = {"seed": seed, "rotor": rotor, "recipe": recipe, "rough": rough, "drive": drive}
            bench = _start_live(
                opened, rehearsal, folder, options | {"publish": publish, "control": control}, narrator
            )
            screen.say(f"The page is at {_serve_page(opened, bench.publish)}")
            interrupted = _abort_on_ctrl_c(opened, partial(_send_abort, bench.publish))
        else:
            bench = _start_on_rig_clock(opened, rehearsal, folder, publish, control, narrator)
            interrupted = _abort_on_ctrl_c(opened, bench.controller.abort.set)
            if is_test:
                _test_stand(bench, prove, index, master, as_json, interrupted)
                return
        while len(records) < parts and not interrupted.is_set():
            records.append(bench.balance_next())
            _tell_truth(screen.say, records[-1]["truth"])
        summary = None
        is_told = len(records) > 1 or any(record["verdict"] != "pass" for record in records)
        if (is_told or as_json) and not interrupted.is_set():
            summary = summarise(records, build_rig(), rehearsal.setup.stand, rehearsal.recipe)
            for line in describe(summary) if is_told else ():
                screen.say(line)
        if plot and records:
            _draw(build_rig(), records[-1], folder / _DATABASE, plot)
            screen.say(f"The picture of before and after is in {plot}")
    if as_json:
        print_json({"parts": records, "summary": summary})
    if interrupted.is_set() or any(record["verdict"] != "pass" for record in records):
        raise typer.Exit(128 + signal.SIGINT if interrupted.is_set() else 1)


def _abort_on_ctrl_c(opened: ExitStack, abort: Callable[[], None]) -> threading.Event:
    """So that the part ends as it would on a stand. A second Ctrl-C leaves at once."""
    interrupted = threading.Event()

    def interrupt(*_: Any) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        interrupted.set()
        abort()

    opened.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, interrupt))
    return interrupted


def _send_abort(endpoint: str) -> None:
    from heavyspot.interfaces.zeromq.client import StandClient

    with suppress(HeavyspotError), StandClient(endpoint) as stand:
        stand.abort()


def _tell_truth(say: Callable[[str], None], truth: dict[str, Any]) -> None:
    say("The rig's true vibration, which the controller cannot see:")
    for peak in truth["peaks"]:
        before, after, unit = peak["before"], peak["after"], truth["unit"]
        change = f", a reduction of {1 - after / before:.1%}" if after < before else ""
        say(f"  {peak['speed_rpm']:5.0f} rpm: {before:.4g} {unit} before, {after:.4g} {unit} after{change}")
    state = "In tolerance" if truth["within_tolerance"] else "Out of tolerance"
    highest = f"{truth['highest_vibration']:.3g} {truth['unit']}"
    say(f"  {state}. Highest while balancing: {highest}. Unsafe events: {truth['unsafe_events']}.")


def _draw(rig: "Rig", record: dict[str, Any], database: Path, plot: Path) -> None:
    """`rig` is a twin of the one that was used, which may be in another process."""
    from heavyspot.reports.history import HistoryReader
    from heavyspot.reports.plots.result import Response, draw_result
    from heavyspot.rotor.description import RotorDescription
    from heavyspot_hil.physics.dynamics import Unbalance

    rig.load_part(record["id"])
    initial, applied = ([Unbalance(**each) for each in record["truth"][key]] for key in ("initial", "applied"))
    with closing(HistoryReader(database)) as reader:
        history = reader.history(record["serial"], record["id"])
    response = Response(rig.spec.judge.unit, *rig.judge.bode(initial), rig.judge.bode(initial + applied)[1])
    probes_mm = [probe.z_mm for probe in rig.spec.probe]
    draw_result(history, RotorDescription.model_validate(record["truth"]["rotor"]), probes_mm, response, plot)


def _test_stand(
    bench: "Bench", prove: bool, index: bool, master: bool, as_json: bool, interrupted: threading.Event
) -> None:
    from heavyspot.cli.stand_tests import master_check, report, run_test, stock_of
    from heavyspot.procedure.procedures import Procedure
    from heavyspot.proving.accuracy import Proof
    from heavyspot.proving.indexing import Indexing
    from heavyspot.proving.master import DriftLimits

    recipe, records = bench.recipe, []
    proof = Proof.of(recipe, stock_of(bench.setup.stand)) if prove else None
    indexing = Indexing().checked(recipe) if index else None

    def run(purpose: str, procedure: Procedure) -> None:
        records.append(bench.with_truth(run_test(bench.controller, purpose, f"demo-{purpose}", recipe, procedure)))

    bench.controller.abort_held()
    bench.load_kept_rotor()
    # A first reading is only the reference, so a check follows it.
    while master:
        run("master", master_check(bench.ledger, "demo-master", recipe, DriftLimits()).procedure)
        master = records[-1].get("master", {}).get("is_reference", False)
    if proof and not interrupted.is_set():
        run("prove", proof.procedure)
    if indexing and not interrupted.is_set():
        tooling = bench.fit_tooling()
        run("index", indexing.procedure)
        records[-1]["truth"]["tooling"] = [dataclasses.asdict(each) for each in tooling.own]
    report(records, as_json)


def _start_on_rig_clock(
    opened: ExitStack,
    rehearsal: "Rehearsal",
    data: Path,
    publish: str | None,
    control: str | None,
    narrator: "Listener",
) -> "Bench":
    from heavyspot_hil.rehearsal import ANY_PORT

    if not (publish or control):
        return opened.enter_context(closing(rehearsal.bench(data, [narrator])))

    from heavyspot.control.dispatcher import CommandDispatcher
    from heavyspot.interfaces.zeromq.remote import Remote

    dispatcher = CommandDispatcher(rehearsal.setup, takes_orders=False)
    remote = opened.enter_context(
        closing(Remote(dispatcher, publish or ANY_PORT, control or ANY_PORT, data / _DATABASE))
    )
    bench = opened.enter_context(closing(rehearsal.bench(data, [dispatcher, remote.publisher, narrator])))
    dispatcher.controller = bench.controller
    remote.serve()
    return bench


def _start_live(
    opened: ExitStack, rehearsal: "Rehearsal", data: Path, options: dict[str, Any], narrator: "Listener"
) -> "LiveBench":
    from heavyspot.procedure.requests import Verdict
    from heavyspot.records.ledger.ledger import Ledger
    from heavyspot_hil.live.bench import LiveBench
    from heavyspot_hil.rehearsal import ANY_PORT

    with closing(Ledger(data / _DATABASE)) as ledger:
        for part in ledger.unfinished_parts():
            ledger.finish_part(part, "aborted", Verdict(False, "The demo ended before the part did"))
        first_number = ledger.last_part() + 1
    arguments = [str(rehearsal.example.folder.absolute()), f"--data={data}"]
    given = {"publish": ANY_PORT, "control": ANY_PORT} | {
        flag: value for flag, value in options.items() if value is not None and value is not False
    }
    arguments += [f"--{flag}" if value is True else f"--{flag}={value}" for flag, value in given.items()]
    bench = LiveBench(arguments, first_number, narrator, rehearsal.rig.spec, rehearsal.recipe)
    opened.enter_context(closing(bench))
    terminal(stderr=True).print(f"Follow it with: heavyspot watch {bench.publish}")
    return bench


def _serve_page(opened: ExitStack, endpoint: str) -> str:
    """Returns its address once it hears the stand, so that it has the first part from its start."""
    from heavyspot.interfaces.web.server import Monitor

    monitor = opened.enter_context(closing(Monitor([endpoint], None, "127.0.0.1", 0)))
    deadline_s = time.monotonic() + _JOIN_S
    while monitor.plant.stands[0].is_stale and time.monotonic() < deadline_s:
        time.sleep(0.05)
    opened.callback(time.sleep, _LAST_LOOK_S)
    return monitor.address
