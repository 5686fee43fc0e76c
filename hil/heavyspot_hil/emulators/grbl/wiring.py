"""The rig's GRBL board, and what its outputs are wired to."""

from heavyspot_hil.emulators.grbl import settings as setting
from heavyspot_hil.emulators.grbl.axes import Ends
from heavyspot_hil.emulators.grbl.board import Board, Grbl
from heavyspot_hil.emulators.grbl.gcode import ZERO
from heavyspot_hil.physics.drill import Drill
from heavyspot_hil.physics.handler import Handler
from heavyspot_hil.physics.head import Head
from heavyspot_hil.spec import GrblSpec, RigSpec

_RATES_PER_MIN = (180_000, 43_200, 24_000)
_ACCELERATION = 10**6
_INDEXER_DEG = 99_999.0


def wired_grbl(spec: RigSpec, head: Head, handler: Handler, drill: Drill | None = None) -> Grbl:
    places_mm = [0, *(plane.z_mm for plane in spec.plane)]
    ends = ((min(places_mm) - 401, max(places_mm) + 401), (-1.0, 361.0), (-1.0, max(spec.placer.bins, 200) + 1.0))
    if drill:
        ends = (ends[0], (-1.0, _INDEXER_DEG), (-1.0, drill.top_mm + 1))
    homing = {setting.HOMING_DIRECTIONS: 3} if drill else {}
    table = spec.grbl or GrblSpec(settings=_owners_settings(ends) | homing, m7=bool(drill))
    board = Board(
        ends,
        table.settings,
        ZERO if spec.grbl else tuple(-high for _, high in ends),
        table.firmware,
        has_m7=table.m7,
        has_door=table.door,
        has_switches=table.switches,
        confirm_pin=table.confirm_pin,
        restarts_on_open=table.restarts_on_open,
        boot_s=table.boot_s,
    )
    if drill:
        return Grbl({8: handler.work_gripper}, board, drill)
    return Grbl({3: head.screw_in, 4: head.screw_out, 7: handler.release, 8: handler.work_gripper}, board)


def _owners_settings(ends: Ends) -> dict[int, float]:
    """Homing towards the low ends, full power at any S, and the machine's own speeds and travel."""
    settings = {setting.HOMING: 1, setting.HOMING_DIRECTIONS: 7, setting.LEAST_RPM: setting.STOCK[setting.MOST_RPM]}
    for axis, (low, high) in enumerate(ends):
        settings[setting.RATE + axis] = _RATES_PER_MIN[axis]
        settings[setting.ACCELERATION + axis] = _ACCELERATION
        settings[setting.TRAVEL + axis] = high - low
    return settings
