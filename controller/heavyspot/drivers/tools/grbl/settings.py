"""The part of a stand file that describes a GRBL machine: a placer, or a laser's positioner."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Annotated, ClassVar

from pydantic import Field

from heavyspot.drivers.device import Baud, Device, DriverName, PlacerDevice
from heavyspot.drivers.findings import PLACER, POSITIONER, Check, Finding
from heavyspot.drivers.roles import Placer
from heavyspot.drivers.tools.gcode import FixedGcode, PlaneGcode, SiteGcode, filled
from heavyspot.drivers.transports import Transports
from heavyspot.drivers.usb_serial import port_named
from heavyspot.schema import Number, PathText

if TYPE_CHECKING:
    from heavyspot.config.recipe import Recipe
    from heavyspot.config.stand import Stand
    from heavyspot.doctor.context import CheckContext
    from heavyspot.doctor.host import Host
    from heavyspot.drivers.tools.grbl.connection import GrblSetup
    from heavyspot.drivers.tools.grbl.dry_run import Problem


class HeadSettings(Device):
    driver: DriverName = "grbl"
    device: PathText
    baud: Baud = 115200
    confirm_pin: Annotated[str, Field(pattern="^[XYZPDHRS]$")] = "P"
    timeout_s: Annotated[Number, Field(ge=1, le=3600)] = 60.0
    home: FixedGcode = ["$H"]
    park: FixedGcode
    doctors_check: ClassVar[Check] = POSITIONER

    @classmethod
    def detected(cls, host: "Host") -> str | None:
        port = port_named(host, "Arduino|grbl|FluidNC|1a86")
        return port and f"a board that may run GRBL, {port}"

    def wiring(self) -> list[str]:
        return [
            f"The GRBL board to a USB port ({self.device}). The pins below are an Arduino Uno's",
            "D2 (step) and D5 (direction) to the X axis, along the shaft",
        ]

    def serial_port(self) -> str:
        return self.device

    def check(self, context: "CheckContext") -> Iterator[Finding]:
        from heavyspot.drivers.tools.grbl.checks import check_head

        return check_head(context, self.doctors_check, self)

    @property
    def gcode(self) -> dict[str, list[str]]:
        """Each list of lines by its key, in the order of their first use."""
        return {
            key: getattr(self, key) for key in ("home", "park", "move", "place", "remove") if hasattr(self, key)
        }

    def programs(self, recipe: "Recipe") -> Iterator[tuple[str, list[str]]]:
        """What the stand may send once it is parked, with the first and the last hole and bin of each plane."""
        gcode = {name: lines for name, lines in self.gcode.items() if name not in ("home", "park")}
        bins_g = self.bins_g if isinstance(self, PlacerDevice) else (0.0,)
        for number, plane in enumerate(recipe.plane, 1):
            for hole, bin_number in ((1, 1), (plane.holes, len(bins_g))):
                site = {"plane": number, "z_mm": plane.z_mm, "radius_mm": plane.radius_mm, "hole": hole}
                site |= {"angle_deg": plane.hole_deg(hole - 1), "bin": bin_number, "mass_g": bins_g[bin_number - 1]}
                yield from ((name, filled(lines, **site)) for name, lines in gcode.items())
                yield "park", self.park

    def board_problems(self, setup: "GrblSetup") -> Iterable["Problem"]:
        """The board's settings that do not suit this kind of head."""
        return ()


class PositionerSettings(HeadSettings):
    move: PlaneGcode
    parts = ("A GRBL board, and an axis with a limit switch that moves the beam along the shaft",)

    def wiring(self) -> list[str]:
        return [*super().wiring(), "The limit switch from D9 to ground"]


class PlacerSettings(HeadSettings, PlacerDevice):
    move: SiteGcode
    place: SiteGcode
    remove: SiteGcode
    doctors_check = PLACER
    parts = ("A head on three axes, with a GRBL board, a screwdriver, bins of weights and a sensor for a weight",)
    starter = """\
device = "/dev/ttyACM0"     # CHECK
timeout_s = 120             # a stock board moves 500 mm a minute
# CHECK: here X runs along the shaft, Y turns the rotor in degrees, and Z picks a bin.
# docs/how-to/set-up-grbl.md has the wiring.
# A stock board has no homing, so after a reset it CANNOT KNOW where the head is. This home says that it is parked:
# put it there by hand before the first start, and after any stop in mid-move. With limit switches, write instead
#     home = ["$22=1", "$H", "G21 G90", "G92 X500 Y360 Z121"]    with the place where homing ends
home = ["$X", "G21 G90", "G92 X-100 Y0 Z0"]
park = ["G0 X-100 Y0 Z0"]
move = ["G0 X{z_mm} Y{angle_deg} Z{bin}"]
place = ["M3 S1000", "G4 P0.1", "M5"]
remove = ["M4 S1000", "G4 P0.1", "M5"]"""

    def wiring(self) -> list[str]:
        return [
            *super().wiring(),
            "D3 and D6 to the Y axis, which turns the rotor; D4 and D7 to the Z axis, which picks a bin",
            "D11 (PWM) and D13 (direction) to the screwdriver. D13 alone must not start it",
            "The head's sensor from A5 to ground. See docs/how-to/set-up-grbl.md",
        ]

    def open(self, stand: "Stand", transports: Transports) -> Placer:
        from heavyspot.drivers.tools.grbl.placer import GrblPlacer

        return GrblPlacer(self, transports)
