"""Options that `heavyspot demo` and the rig's own command share."""

from pathlib import Path
from typing import Annotated

import typer


def _checked_endpoint(endpoint: str | None) -> str | None:
    from heavyspot.config.endpoints import local_endpoint

    return endpoint and local_endpoint(endpoint)


ExampleArgument = Annotated[
    str,
    typer.Argument(
        help="supercritical-shaft, four-disk, fan-line, laser-cell, laser-micro or laser-shaft; "
        "or a folder of your own, such "
        "as `heavyspot init` writes."
    ),
]
DRIVE_MAKES = "delta-ms300, abb-acs550, yaskawa-a1000, invertek-e3 or huanyang-hy"
DriveOption = Annotated[str | None, typer.Option(help=f"Change the drive to this make: {DRIVE_MAKES}.")]
RecipeOption = Annotated[str | None, typer.Option(help="The part's recipe, where the stand has several.")]
RoughFlag = Annotated[
    bool, typer.Option("--rough", help="Add what a real shop has: parts that differ, rumble and sensor errors.")
]
SeedOption = Annotated[int, typer.Option(min=0, help="The same seed gives the same parts.")]
RotorOption = Annotated[Path | None, typer.Option(help="Put this rotor in the rig; the controller is not told.")]
DataOption = Annotated[Path | None, typer.Option(help="Keep the database here, not in a temporary folder.")]
PublishOption = Annotated[
    str | None, typer.Option(help="ZeroMQ endpoint for messages.", callback=_checked_endpoint)
]
ControlOption = Annotated[
    str | None, typer.Option(help="ZeroMQ endpoint for requests.", callback=_checked_endpoint)
]
