"""Turn a stopped rotor to an angle, by a rotary axis or by a person, and see on the tach that it got there.

A place is the angle of the mark past the pickup, in degrees. It counts on from turn to turn.
"""

import itertools
import math
from abc import ABC, abstractmethod

from heavyspot.config.stand import Stand
from heavyspot.control.tach_tap import TachTap
from heavyspot.drivers.device import LIVE_ANGLE_TEETH
from heavyspot.drivers.prompt import Prompt
from heavyspot.drivers.roles import DrillPress, Operator, Wait
from heavyspot.errors import Glitch, MachineFault

_GAP = 1.5
_BACKLASH_DEG = 2.0
_QUIET_S = 1.0
_HINT_S = 0.5
_SLIPPED = "Check the indexer's grip, that its axis counts degrees, and the tach"


class Wheel:
    """The tach's leading edges, numbered on from the mark. A wheel lacks its last tooth."""

    def __init__(self, teeth: int) -> None:
        self.pitch_deg, self.pulses = 360 / teeth, max(teeth - 1, 1)

    def place_deg(self, edge: int) -> float:
        turns, tooth = divmod(edge, self.pulses)
        return 360 * turns + tooth * self.pitch_deg

    def edge_before(self, place_deg: float) -> int:
        turns, within_deg = divmod(place_deg, 360)
        return int(turns) * self.pulses + min(int(within_deg / self.pitch_deg), self.pulses - 1)

    def mark_among(self, pulses_s: list[float]) -> int | None:
        """The last pulse that follows a gap, if the rotor turned evenly enough to be sure of it."""
        gaps = [later - earlier for earlier, later in itertools.pairwise(pulses_s)]
        for n in range(len(gaps) - 2, 0, -1):
            shorter, longer = sorted((gaps[n - 1], gaps[n + 1]))
            if _GAP * longer < gaps[n] < 2 * _GAP * shorter:
                return n + 1
        return None


class Indexer(ABC):
    """Its steps run with the tap open."""

    def __init__(self, stand: Stand, press: DrillPress, tap: TachTap, operator: Operator) -> None:
        assert stand.drill is not None
        self._drill, self._wheel = stand.drill, Wheel(stand.tach.teeth)
        self._press, self._tap, self._operator = press, tap, operator
        self._mark: int | None = None
        """Which of the tap's pulses was edge 0."""

    @property
    def sigma_deg(self) -> float:
        return self._drill.index_sigma_deg

    @abstractmethod
    def bring(self, angle_deg: float, wait: Wait) -> None:
        """Put this angle of the rotor under the bit."""

    def confirm(self, wait: Wait) -> None:  # noqa: B027
        """After a cut. Raises if the rotor was not where it was thought to be."""

    def release(self, wait: Wait) -> None:
        self._mark = None

    @abstractmethod
    def prove_free(self, wait: Wait) -> None:
        """Before each start of the rotor."""


class AxisIndexer(Indexer):
    """A stepper cannot tell that it has slipped. So each edge near a hole must come just where it is due."""

    _place_deg = 0.0

    def bring(self, angle_deg: float, wait: Wait) -> None:
        if self._mark is None:
            self._press.grip(wait)
            self._find_mark(wait)
        tolerance_deg = self._drill.index_tolerance_deg
        goal_deg = self._place_deg + (angle_deg + self._drill.angle_deg - self._place_deg) % 360
        edge = self._wheel.edge_before(goal_deg - tolerance_deg)
        self._pass(edge, wait)
        self._go(goal_deg, wait)

    def confirm(self, wait: Wait) -> None:
        edge = self._wheel.edge_before(self._place_deg + self._drill.index_tolerance_deg) + 1
        if not self._comes_when_due(edge, wait):
            cause = "The rotor has slipped in the indexer, so the last hole may be at another angle"
            raise MachineFault("index-slipped", cause, f"Inspect the part. {_SLIPPED}")

    def release(self, wait: Wait) -> None:
        super().release(wait)
        self._press.let_go(wait)

    def prove_free(self, wait: Wait) -> None:
        # Twice, since one false pulse should not stop the stand.
        for _ in range(2):
            before = len(self._tap.pulses_s)
            self._press.turn(min(4 * self._wheel.pitch_deg, 400), wait=wait)
            if self._tap.count(wait) == before:
                self._press.park(wait)
                return
        raise MachineFault("indexer-engaged", "The rotor still turns with the indexer", "Free the indexer")

    def _find_mark(self, wait: Wait) -> None:
        wheel, tap, edge = self._wheel, self._tap, 0
        if wheel.pulses > 1:
            before = tap.count(wait)
            self._go(self._place_deg + 400 + 4 * wheel.pitch_deg, wait)
            mark = wheel.mark_among(tap.pulses_s[before:])
            if mark is None:
                raise Glitch("index-slipped", "The tach showed no missing tooth in a turn of the indexer", _SLIPPED)
            edge = len(tap.pulses_s) - before - mark
        step_deg = wheel.pitch_deg / 3
        if not any(self._go(self._place_deg + step_deg, wait) for _ in range(7)):
            raise Glitch("index-slipped", "The tach gave no pulse while the indexer turned", _SLIPPED)
        # Halving needs no clock that the tach and the board would have to share.
        low_deg, high_deg = self._place_deg - step_deg, self._place_deg
        while high_deg - low_deg > self._drill.index_tolerance_deg / 4:
            self._go(low_deg, wait)
            middle_deg = (low_deg + high_deg) / 2
            low_deg, high_deg = (low_deg, middle_deg) if self._go(middle_deg, wait) else (middle_deg, high_deg)
        self._go(high_deg + self._drill.index_tolerance_deg, wait)
        self._place_deg += wheel.place_deg(edge) - (low_deg + high_deg) / 2
        self._mark = len(tap.pulses_s) - 1 - edge
        # A lost pulse can look like the gap. The edges on both sides of the next one prove it by their places.
        mark_edge = wheel.pulses * (1 + (edge + (wheel.pulses > 1)) // wheel.pulses)
        for each in (mark_edge - 1, mark_edge):
            self._pass(each, wait)

    def _pass(self, edge: int, wait: Wait) -> None:
        """One that is already behind has been checked."""
        is_ahead = self._wheel.place_deg(edge) - self._drill.index_tolerance_deg >= self._place_deg
        if is_ahead and not self._comes_when_due(edge, wait):
            raise Glitch("index-slipped", "The rotor did not follow the indexer, so no hole was begun", _SLIPPED)

    def _comes_when_due(self, edge: int, wait: Wait) -> bool:
        assert self._mark is not None
        due_deg, tolerance_deg = self._wheel.place_deg(edge), self._drill.index_tolerance_deg
        self._go(due_deg - tolerance_deg, wait)
        return len(self._tap.pulses_s) - self._mark == edge and self._go(due_deg + tolerance_deg, wait) == 1

    def _go(self, place_deg: float, wait: Wait) -> int:
        """Every move ends forwards, to take up any play. Returns the pulses that it gave."""
        step_deg, before = round(place_deg - self._place_deg, 3), len(self._tap.pulses_s)
        if not step_deg:
            return 0
        self._press.turn(*([step_deg] if step_deg > 0 else [step_deg - _BACKLASH_DEG, _BACKLASH_DEG]), wait=wait)
        self._place_deg += step_deg
        return self._tap.count(wait) - before


class HandIndexer(Indexer):
    """With few pulses a turn the person goes by a scale on the rotor, and nothing confirms it."""

    def bring(self, angle_deg: float, wait: Wait) -> None:
        text = (
            f"Turn the rotor until {angle_deg:.1f}° on its scale is under the bit. Clamp it and close the guard. "
            "Then press Enter: the drill will start."
        )
        self._operator.ask(Prompt(text, angle_deg=float(angle_deg)), wait)
        self._tap.count(wait)

    def prove_free(self, wait: Wait) -> None:
        self._operator.ask("Take any clamp off and close the guard. Then press Enter: the rotor may start.", wait)


class GuidedIndexer(HandIndexer):
    """A toothed wheel gives a live angle. One pickup cannot tell the direction, so it must turn forward only."""

    _hinted = (0.0, 0)

    @property
    def sigma_deg(self) -> float:
        return math.hypot(super().sigma_deg, self._wheel.pitch_deg / 2)

    def bring(self, angle_deg: float, wait: Wait) -> None:
        wanted = self._wheel.edge_before(angle_deg + self._drill.angle_deg)

        def wait_and_hint() -> None:
            wait()
            hinted_s, count = self._hinted
            left_deg = self._left_deg(wanted)
            if count != len(self._tap.pulses_s) and (not left_deg or self._tap.now_s > hinted_s + _HINT_S):
                self._hinted = self._tap.now_s, len(self._tap.pulses_s)
                self._operator.tell(f"{left_deg:.0f}° to go." if left_deg else "There: hold it.")

        # For each hole, because a turn backwards since the last one would have been counted as forwards.
        self._find_mark(wait)
        while True:
            self._operator.ask(
                f"Turn the rotor forward by {self._left_deg(wanted):.0f}°, and never back. Clamp it and close the "
                "guard. Then press Enter: the drill will start.",
                wait_and_hint,
            )
            self._await_rest(wait)
            if not self._left_deg(wanted):
                return
            self._operator.tell("The rotor is not at the hole. Take the clamp off.")

    def _find_mark(self, wait: Wait) -> None:
        """Two gaps a whole turn apart, since one could be a pause of the hand."""
        while True:
            before = len(self._tap.pulses_s)
            self._operator.ask("Unclamp the rotor, and turn it forward evenly by 800°. Then press Enter.", wait)
            self._await_rest(wait)
            pulses_s = self._tap.pulses_s[before:]
            last = self._wheel.mark_among(pulses_s)
            if last and self._wheel.mark_among(pulses_s[:last]) == last - self._wheel.pulses:
                self._mark = before + last
                return
            self._operator.tell("The tach did not show its missing tooth twice. Turn more evenly.")

    def _left_deg(self, wanted: int) -> float:
        assert self._mark is not None
        passed = len(self._tap.pulses_s) - 1 - self._mark
        return round(self._wheel.place_deg(wanted) - self._wheel.place_deg(passed), 6) % 360

    def _await_rest(self, wait: Wait) -> None:
        since_s = self._tap.now_s
        while self._tap.now_s < max([since_s, *self._tap.pulses_s[-1:]]) + _QUIET_S:
            wait()


def indexer_for(stand: Stand, press: DrillPress, tap: TachTap, operator: Operator) -> Indexer:
    assert stand.drill is not None
    if not stand.drill.is_turned_by_hand:
        return AxisIndexer(stand, press, tap, operator)
    return (GuidedIndexer if stand.tach.teeth >= LIVE_ANGLE_TEETH else HandIndexer)(stand, press, tap, operator)
