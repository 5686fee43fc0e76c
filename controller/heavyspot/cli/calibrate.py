"""`heavyspot calibrate`: once for a hard-bearing stand, so that a new rigid type needs no trial."""

from pathlib import Path
from typing import Annotated

import typer

from heavyspot.cli.console import JsonFlag, print_json, terminal
from heavyspot.cli.prove import QuietFlag, SerialOption, StandArgument
from heavyspot.cli.serving import service_in_terminal
from heavyspot.errors import InputError


def calibrate(
    stand: StandArgument,
    proving: Annotated[Path, typer.Argument(help="The proving rotor's recipe file.")],
    test_mass: Annotated[
        float | None,
        typer.Option(help="The test weight, in grams. Default: one that pulls with 40 % of the rotor's weight."),
    ] = None,
    rpm: Annotated[
        list[float] | None, typer.Option(help="A speed to calibrate at, beside top_rpm. May be repeated.")
    ] = None,
    serial: SerialOption = "calibration",
    quiet: QuietFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Calibrate a hard-bearing stand with a proving rotor, so that a new rigid type needs only its dimensions."""
    from heavyspot.cli.stand_tests import run_test
    from heavyspot.config.setup import load_proving_recipe, load_setup
    from heavyspot.control.calibration import require_replaceable, save_calibration
    from heavyspot.control.dispatcher import checked_serial
    from heavyspot.interfaces.terminal.proof_summary import print_proof
    from heavyspot.proving.calibrating import Calibrating

    setup, serial = load_setup(stand), checked_serial(serial)
    if not setup.stand.calibration:
        raise InputError(f'{stand}: name the file to write, with calibration = "calibration.toml" at the top')
    require_replaceable(path := Path(setup.stand.calibration))
    recipe = load_proving_recipe(proving, setup.stand)
    calibrating = Calibrating.of(recipe, rpm or (), test_mass)
    with service_in_terminal(setup, quiet=quiet, as_json=as_json, takes_orders=False) as service:
        record = run_test(service.controller, "calibrate", serial, recipe, calibrating.procedure)
    if has_passed := record["verdict"] == "pass":
        save_calibration(path, setup.stand, record)
    if as_json:
        print_json({"parts": [record]})
    else:
        print_proof(terminal(), record)
        if has_passed:
            left, right = record["calibration"]["stiffness_n_um"]
            terminal().print(f"The supports' stiffness is {left:.3g} and {right:.3g} N/µm.")
        elif not setup.stand.placer:
            terminal().print("See that no test weight is left on the rotor.")
        terminal().print(f"{path} is {'written' if has_passed else 'left as it was'}.", soft_wrap=True)
    if not has_passed:
        raise typer.Exit(1)
