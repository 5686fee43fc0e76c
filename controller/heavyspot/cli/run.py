"""`heavyspot run`: the service."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from heavyspot.cli.console import JsonFlag, VerboseFlag, print_json
from heavyspot.cli.send import CustomerOption, OperatorOption, OrderOption
from heavyspot.cli.serving import service_in_terminal
from heavyspot.errors import InputError


def run(
    stand: Annotated[Path, typer.Argument(help="The stand file.")],
    serial: Annotated[str | None, typer.Option(help="Balance this one part at once, then exit.")] = None,
    recipe: Annotated[str | None, typer.Option(help="The part's recipe, where the stand has several.")] = None,
    operator: OperatorOption = None,
    order: OrderOption = None,
    customer: CustomerOption = None,
    batch: Annotated[int, typer.Option(min=0, help="Balance up to this many parts, fed by the handler.")] = 0,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with the part that is held, then exit.")] = False,
    check: Annotated[bool, typer.Option("--check", help="Check the stand and its recipes; move nothing.")] = False,
    reset_drive: Annotated[bool, typer.Option("--reset-drive", help="First clear the drive's fault.")] = False,
    quiet: Annotated[bool, typer.Option("--quiet", help="Print no progress.")] = False,
    verbose: VerboseFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Run the stand. It waits for `start` commands on its control endpoint, unless given --serial."""
    from heavyspot.config.setup import load_setup

    setup = load_setup(stand)
    if recipe is not None and serial is None:
        raise InputError("--recipe goes with --serial")
    if (operator or order or customer) and serial is None:
        raise InputError("--operator, --order and --customer go with --serial")
    if batch and not (serial and setup.stand.handler):
        raise InputError(f"--batch needs --serial, as the serials' prefix, and a [handler] in {stand}")
    if resume and serial:
        raise InputError("--resume goes on with the held part, so it takes no --serial")
    if laser := setup.stand.laser:
        for note in (note for each in setup.recipes.values() for note in laser.notes(setup.stand, each)):
            if not quiet or note.startswith("Warning"):
                print(note, file=sys.stderr)
    if check:
        if key_files := setup.key_files():
            from heavyspot.config.keys import load_stand_keys

            load_stand_keys(*key_files)
        if as_json:
            print_json(
                {
                    "stand": setup.stand.name,
                    "recipes": list(setup.recipes),
                    "database": str(setup.database.absolute()),
                }
            )
        else:
            print(f"{stand}: sound, with recipes {', '.join(setup.recipes)}")
        return

    from heavyspot.control.batch import run_batch
    from heavyspot.control.dispatcher import checked_labels, checked_serial

    only = None if serial is None else (checked_serial(serial), setup.recipe(recipe))
    labels = checked_labels(operator=operator, order=order, customer=customer)
    records, is_sound = list[dict[str, Any]](), True
    takes_orders = not (only or resume)
    with service_in_terminal(
        setup, quiet=quiet, as_json=as_json, takes_orders=takes_orders, verbose=verbose
    ) as service:
        controller = service.controller
        if reset_drive:
            controller.reset_drive()
        if resume:
            if controller.held is None:
                raise InputError(f"{setup.database}: no part is held")
            records = [controller.resume()]
        elif only and batch and setup.stand.handler:
            handler, is_leaving = setup.stand.handler, service.leaving.is_set
            on_part = records.append if as_json else None
            is_sound = run_batch(controller, handler, only[1], only[0], batch, is_leaving, on_part, labels)
        elif only:
            records = [controller.balance(*only, labels)]
        else:
            service.take_orders()
    if as_json:
        print_json({"parts": records})
    if not is_sound or any(record["verdict"] != "pass" for record in records):
        raise typer.Exit(1)
