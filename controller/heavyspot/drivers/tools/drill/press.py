"""A drill run by GRBL. Between its steps the bit is back at the height where it parks."""

import math

from heavyspot.drivers.roles import Cut, Wait
from heavyspot.drivers.tools.drill.settings import DrillSettings
from heavyspot.drivers.tools.gcode import filled
from heavyspot.drivers.tools.grbl.connection import GrblStatus
from heavyspot.drivers.tools.grbl.head import GrblHead
from heavyspot.drivers.transports import Transports
from heavyspot.errors import MachineFault

_PECK_GAP_MM = 0.2
_NEW_BIT = "Change the bit and set its length, and check the probe's clip and wire"


class GrblDrill(GrblHead):
    """The probe input closes when the bit touches the rotor, or the gauge block."""

    def __init__(self, settings: DrillSettings, transports: Transports) -> None:
        super().__init__("drill", settings, transports)
        self._settings = settings
        self._parked_z = self._clear_z = 0.0
        self._surface_z: float | None = None
        self._gauged_mm: float | None = None

    def check(self, is_turning: bool) -> None:
        if is_turning:
            self.check_still()

    def prepare(self, wait: Wait) -> None:
        super().prepare(wait)
        assert self._still is not None
        self._parked_z, self._surface_z, self._gauged_mm = self._height(self._still), None, None

    def grip(self, wait: Wait) -> None:
        self._run("engage", self._settings.engage or [], wait)

    def let_go(self, wait: Wait) -> None:
        self._run("release", self._settings.release or [], wait)

    def turn(self, *steps_deg: float, wait: Wait) -> None:
        axis, feed = self._settings.index_axis, 60 * self._settings.index_deg_s
        self._still = None
        # Past the dry run, because a rotary axis has no end to its travel.
        self._grbl.execute([*(f"G21 G91 G1 {axis}{step:.3f} F{feed:g}" for step in steps_deg), "G90"], wait)

    def check_bit(self, wait: Wait) -> None:
        before_mm, settings = self._gauged_mm, self._settings
        short_mm = self._gauged_mm = self._touch("gauge", settings.gauge, wait)
        if short_mm is None:
            raise MachineFault(
                "bit-broken", "The bit did not touch its gauge block: it is broken or worn", _NEW_BIT
            )
        self._retract(wait)
        if short_mm < -settings.surface_tolerance_mm:
            cause = f"The bit touched its gauge block {-short_mm:.2f} mm early"
            raise MachineFault("bit-broken", cause, "Clear any chips, and set the bit's length")
        if before_mm is not None and abs(short_mm - before_mm) > settings.bit_tolerance_mm:
            cause = f"The bit's length has changed by {before_mm - short_mm:+.2f} mm in one hole"
            raise MachineFault("bit-broken", cause, _NEW_BIT)

    def touch_off(self, plane: int, z_mm: float, radius_mm: float, wait: Wait) -> None:
        settings = self._settings
        late_mm = self._touch("approach", settings.approach_to(plane, z_mm, radius_mm), wait)
        if late_mm is None:
            raise MachineFault(
                "touch-off-missed",
                f"The bit found no surface within {settings.surface_tolerance_mm:g} mm of where plane {plane} is",
                "Check the part's type and seating, the bit, and the probe's clip and wire",
            )
        if late_mm < -settings.surface_tolerance_mm:
            self._retract(wait)
            raise MachineFault(
                "touch-off-missed",
                f"The bit touched {-late_mm:.2f} mm before the surface of plane {plane}",
                "Clear any chips, and check the part's type and seating",
            )
        self._surface_z = self._clear_z - settings.clearance_mm - late_mm

    def cut(self, cut: Cut, wait: Wait) -> None:
        surface_z, self._surface_z = self._surface_z, None
        assert surface_z is not None
        pecks = math.ceil(cut.depth_mm / (cut.peck_mm or cut.depth_mm))
        self._run("spindle_on", filled(self._settings.spindle_on, spindle_rpm=cut.spindle_rpm), wait)
        for peck in range(pecks):
            from_z, to_z = (surface_z - cut.depth_mm * done / pecks for done in (peck, peck + 1))
            lines = [
                f"G53 G0 Z{from_z + _PECK_GAP_MM:.3f}",
                f"G53 G1 Z{to_z:.3f} F{cut.feed_mm_min:g}",
                f"G53 G0 Z{self._clear_z:.3f}",
            ]
            self._run("feed", lines, wait)
        self._retract(wait)
        self._run("spindle_off", self._settings.spindle_off, wait)

    def _touch(self, name: str, lines: list[str], wait: Wait) -> float | None:
        """How much later than expected the bit touched, and it is then clear again. With no touch it is parked."""
        settings, there = self._settings, self._run(name, lines, wait)
        self._clear_z = self._height(there)
        if "P" in there.pins:
            self._retract(wait)
            raise MachineFault(
                "touch-off-missed",
                "The drill's probe input is on before the bit should touch anything",
                "Clear any chips, and check the spindle's insulation and $6",
            )
        reach_mm = settings.clearance_mm + settings.surface_tolerance_mm
        probe = f"G21 G91 G38.2 Z-{reach_mm:.3f} F{settings.touch_mm_min:g}"
        touched = self._grbl.probe(probe, self._setup, wait)
        if touched is None:
            # The miss has locked the board.
            self.prepare(wait)
            return None
        self._run("retract", [f"G90 G53 G0 Z{self._clear_z:.3f}"], wait)
        return self._clear_z - touched[2] - settings.clearance_mm

    def _retract(self, wait: Wait) -> None:
        self._run("retract", [f"G53 G0 Z{self._parked_z:.3f}"], wait)

    def _height(self, status: GrblStatus) -> float:
        position = status.machine_position(self._setup)
        if len(position) < 3:
            raise MachineFault("drill-fault", "The drill's board reports no Z position", "Set $10=1")
        return position[2]
