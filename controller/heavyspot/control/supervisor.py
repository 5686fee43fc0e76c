"""The only code that moves the machine. Every wait goes through `poll`, so the guards run during all of them."""

import contextlib
from collections.abc import Callable, Iterator
from concurrent import futures
from dataclasses import dataclass
from typing import Protocol, cast

from heavyspot.balancing.readings import OFF_SPEED
from heavyspot.config.recipe import Recipe
from heavyspot.config.stand import Stand
from heavyspot.control.drive_watch import DriveWatch
from heavyspot.control.dwell import SettlingReading
from heavyspot.control.forewarning import Forewarning
from heavyspot.control.guards import Guards
from heavyspot.control.ramp_follower import RampFollower
from heavyspot.control.run_down import RunDown
from heavyspot.control.signal_window import SPAN_S, SignalWindow
from heavyspot.drivers.prompt import Prompt, stop_now
from heavyspot.drivers.roles import Acquisition, Drive, Permit, Speedometer, Tool, Wait
from heavyspot.errors import MachineFault
from heavyspot.procedure.requests import BackedOff, Dwell, Ramp, Reading, Result
from heavyspot.recordings.raw_run import RawRun
from heavyspot.signals.track import Track

_LONGEST_COAST_S = 900.0
_PERMIT_LEAD_S = 0.1
"""A drive may ignore a run command that comes before its enable input."""
_SPEED_TRIES = 5
_LAG_S = 0.2
"""The tach's speed is this old at most."""
_PATIENCE_S = 0.005
_HAND_PACE = 0.08
"""Of the lowest critical speed, in a second. Any faster would hide a peak that the coast then meets in full."""


@dataclass(frozen=True)
class Devices:
    acquisition: Acquisition
    drive: Drive
    permit: Permit
    tool: Tool
    now_s: Callable[[], float]


class _HandWorked(Protocol):
    """What a drive that is not automatic does besides."""

    def run_up(self, speed_rpm: float, pace_rpm_s: float, tach: Speedometer, wait: Wait) -> None: ...


class _TooRough(Exception):
    """The vibration has passed the ceiling of a dwell, which lies below the trip level."""


class _Arrived(Exception):
    """A ramp is as good as over."""


class Supervisor:
    """Looks after one part. `on_poll` is told the speed, the vibration and whether this is a moment
    at which to hold, and may raise to stop. `on_alarm` is told of faults that are not raised.
    """

    def __init__(
        self,
        devices: Devices,
        stand: Stand,
        recipe: Recipe,
        on_poll: Callable[[float, float, bool], None],
        on_alarm: Callable[[MachineFault], None],
        may_coast_until_s: float = 0.0,
    ) -> None:
        self._devices, self._stand, self._recipe = devices, stand, recipe
        self._on_poll, self._on_alarm = on_poll, on_alarm
        self._signals = SignalWindow(stand, recipe)
        self._guards = Guards(stand, recipe, self._signals)
        self._drive = DriveWatch(devices.drive, devices.permit, stand.drive, devices.now_s)
        self.may_coast_until_s = may_coast_until_s
        """Set where the last stop was not seen to end in standstill."""
        self._wanted_rpm = 0.0
        self._run_down: RunDown | None = None
        self._at_rest_since_s: float | None = None
        self._is_spinning = False
        """From a start, asked for or not, until standstill has been proved."""
        self._is_in_hand = False
        self._window_s: list[float] = []
        self._follower: RampFollower | None = None
        self._has_held_a_speed = False
        self.is_run_up_by_hand = bool(recipe.speeds.critical_rpm) and not stand.drive.is_automatic
        self._calm_rpm = 0.55 * recipe.speeds.lowest_critical_rpm
        """Up to here, which takes in a slow roll, a person may change speed as they like."""
        self._worker = futures.ThreadPoolExecutor(1, "procedure")

    @property
    def is_turning(self) -> bool:
        return bool(self._wanted_rpm)

    @property
    def is_at_rest(self) -> bool:
        return self._at_rest_since_s is not None

    @property
    def has_seen_it_turn(self) -> bool:
        return bool(self._signals.tach_s)

    def prepare(self) -> None:
        drive = self._devices.drive
        drive.prepare()
        self._drive.check(is_at_rest=False)
        if self._stand.drive.is_automatic and not (self._stand.permit or drive.link_timeout_s()):
            self._on_alarm(
                MachineFault(
                    "no-link-timeout",
                    "The drive has no known link timeout, so it would run on if the controller died",
                    "Set one, prove it with `doctor --spin --cut-link` "
                    "and give it as drive.link_timeout_s, or wire a [permit]",
                )
            )
        while self._signals.is_empty:
            self.poll()
        if (left_s := self.may_coast_until_s - self._devices.now_s()) > 0:
            drive.tell(f"The tach did not see the rotor stop, so it gets up to {left_s:.0f} s to coast.")
        # With no pulse to go by, a dead tach and a rotor at rest look the same.
        while not self._signals.tach_s and self._devices.now_s() < self.may_coast_until_s:
            self.poll()
        self._begin_run_down(is_braked=False)
        self._await_rest()
        self.may_coast_until_s = 0.0
        self._devices.tool.prepare(self.poll)

    def poll(self, *, may_hold: bool = False) -> None:
        for block in self._devices.acquisition.read():
            self._signals.add(block)
            self._guard()
        self._drive.keep_up(is_at_rest=self._at_rest_since_s is not None)
        self._devices.tool.check(self.is_turning)
        self._report(may_hold)

    def meanwhile(self, work: Callable[[], Result]) -> Result:
        """Do this on another thread, while the guards go on. It must touch no device and no record."""
        future, since_s = self._worker.submit(work), self._devices.now_s()
        while not futures.wait([future], _PATIENCE_S).done:
            # A rig's clock stands still while nothing waits on it, and then there is nothing to guard.
            if self._devices.now_s() > since_s:
                self.poll()
        return future.result()

    def dwell(self, request: Dwell) -> Reading | BackedOff:
        self._require_allowed(request.speed_rpm)
        self._follower = None
        with contextlib.suppress(_TooRough):
            return self._measure(request)
        return BackedOff(self._back_off(request.speed_rpm))

    def ramp(self, request: Ramp) -> Track:
        """Returns as the drive's ramp ends, so that the next one can follow without a pause."""
        self._require_allowed(request.speed_rpm)
        signals, ramp_rpm_s = self._signals, self._stand.drive.ramp_rpm_s
        follower = self._follower = self._follower or RampFollower(signals)
        if self.is_run_up_by_hand:
            try:
                self._run_up(request.speed_rpm, request.ceiling, follower.follow)
            except _TooRough:
                return follower.take(self._back_off(request.speed_rpm, follower.follow))
            return follower.take()
        due_s = signals.now_s + abs(request.speed_rpm - self._wanted_rpm) / ramp_rpm_s

        def watch() -> None:
            follower.follow()
            is_close = abs(signals.speed_rpm() - request.speed_rpm) < 0.05 * request.speed_rpm + _LAG_S * ramp_rpm_s
            # Until a speed has once been held, nothing shows that the drive obeys.
            if self._has_held_a_speed and signals.now_s > due_s and is_close and follower.has_news:
                raise _Arrived

        try:
            with contextlib.suppress(_Arrived):
                self._reach(request.speed_rpm, request.ceiling, watch)
        except _TooRough:
            return follower.take(self._back_off(request.speed_rpm))
        return follower.take()

    def raw_run(self) -> RawRun:
        """The signals behind the last reading."""
        return self._signals.raw_run(self._window_s)

    @property
    def tach_repairs(self) -> dict[str, int]:
        return {"dropped": self._signals.tach.dropped, "filled": self._signals.tach.filled}

    def stop_and_track(self) -> Track:
        follower = self._follower or RampFollower(self._signals)
        self.stop(on_poll=follower.follow)
        return follower.take()

    def stop(self, urgency: str | None = None, on_poll: Callable[[], None] = lambda: None) -> None:
        """Returns once the tach shows standstill."""
        self._follower = None
        if self.is_turning:
            self._begin_run_down(is_braked=self._stand.drive.is_automatic)
            self._drive.stop(self._signals.speed_rpm(), urgency)
        self._await_rest(on_poll)

    def hold(self, speed_rpm: float) -> None:
        """Bring the rotor to this steady speed."""
        self._follower = None
        self._reach(speed_rpm, float("inf"))

    @contextlib.contextmanager
    def left_to_hand(self) -> Iterator[None]:
        """A person may turn the stopped rotor meanwhile. The drive may still not start."""
        self._is_in_hand = True
        yield
        self._is_in_hand = False
        if self._at_rest_since_s is not None:
            self._at_rest_since_s = self._signals.now_s

    def pause(self, duration_s: float) -> None:
        until_s = self._devices.now_s() + duration_s
        while self._devices.now_s() < until_s:
            self.poll()

    def halt(self, urgency: str | None = None) -> MachineFault | None:
        """Stop everything, whatever has failed, and the light first. Returns an alarm if the stop went unheard."""
        may_turn = self._at_rest_since_s is None and (self._is_spinning or self.has_seen_it_turn)
        if self.is_turning or not self._run_down:
            self._begin_run_down(is_braked=self.is_turning and self._stand.drive.is_automatic)
        try:
            self._devices.tool.halt()
        finally:
            unheard = self._drive.halt(urgency if may_turn else None)
        return unheard if may_turn else None

    def await_rest_after_halt(self) -> bool:
        """Whether standstill could be proved. Each further fault is told once, and the watch goes on."""
        run_down, deadline_s = self._run_down, self._devices.now_s() + _LONGEST_COAST_S
        assert run_down is not None
        told: set[str] = set()
        with contextlib.suppress(MachineFault):
            while self._devices.now_s() < deadline_s:
                for block in self._devices.acquisition.read():
                    self._signals.add(block)
                    for check in (self._check_slowing, self._check_limits):
                        try:
                            check()
                        except MachineFault as fault:
                            if fault.code not in told:
                                told.add(fault.code)
                                self._devices.drive.tell(stop_now(fault.cause))
                                self._on_alarm(fault)
                self._drive.keep_up(is_at_rest=False)
                if run_down.is_at_rest():
                    return run_down.has_seen_it_turn or not self._is_spinning
                self._report(may_hold=False)
        return False

    def _guard(self) -> None:
        if self.is_turning:
            self._guards.check_driven()
        elif (since_s := self._at_rest_since_s) is not None:
            if not self._is_in_hand:
                self._guards.check_still(since_s)
            if self._guards.has_outrun_a_hand(since_s):
                if self._stand.drive.is_automatic:
                    cause = f"The rotor turns at {self._signals.speed_rpm():.0f} rpm, though it was not started"
                    raise MachineFault("rotor-turning", cause, "Check that nothing else commands the drive")
                self._begin_run_down(is_braked=False)
        if not self._is_spinning and self._run_down and self._guards.has_outrun_a_hand(self._guards.started_s):
            self._is_spinning = True
            self._devices.drive.tell(Prompt("STOP the rotor: it was started too early.", "stop"))
        self._check_limits()
        self._check_slowing()

    def _check_limits(self) -> None:
        # The knocks of someone who handles a part, and turns it slowly, are no reason to give the part up.
        if self._is_spinning or self._guards.has_outrun_a_hand(self._at_rest_since_s or 0.0):
            self._guards.check_limits()

    def _check_slowing(self) -> None:
        if self._run_down:
            self._run_down.follow()
            self._drive.check_slowing(self._run_down.unslowed_rpm, self._signals.now_s - self._run_down.since_s)

    def _report(self, may_hold: bool) -> None:
        is_moving = self._at_rest_since_s is None
        self._on_poll(self._signals.speed_rpm() * is_moving, self._guards.level * is_moving, may_hold)

    def _begin_run_down(self, *, is_braked: bool) -> None:
        self._wanted_rpm, self._at_rest_since_s, self._signals.tach.is_changing = 0.0, None, True
        self._run_down = RunDown(self._stand, self._signals, self._guards.started_s, is_braked=is_braked)

    def _await_rest(self, on_poll: Callable[[], None] = lambda: None) -> None:
        deadline_s = self._devices.now_s() + _LONGEST_COAST_S
        while self._run_down and not self._run_down.is_at_rest():
            if self._devices.now_s() > deadline_s:
                raise MachineFault(
                    "no-standstill", "The rotor has not come to rest", "Check the drive and the tach"
                )
            self.poll()
            on_poll()
        if self._run_down:
            self._run_down, self._is_spinning, self._at_rest_since_s = None, False, self._signals.now_s
            self._guards.begin_spin()
            self._drive.rest()

    def _require_allowed(self, speed_rpm: float) -> None:
        if not 0 < speed_rpm <= self._recipe.speeds.top_rpm:
            raise MachineFault("overspeed", f"A speed of {speed_rpm:.0f} rpm was refused", "Report this fault")

    def _back_off(self, wanted_rpm: float, on_poll: Callable[[], None] = lambda: None) -> float:
        """Returns the speed at which the vibration was too high."""
        blocked_rpm = min(self._signals.speed_rpm(), wanted_rpm)
        if self._stand.drive.is_automatic and not self._recipe.speeds.single_speed:
            self._reach(BackedOff.RETREAT * (blocked_rpm or wanted_rpm / 10), float("inf"))
        else:
            unit, trip = self._recipe.vibration_unit, self._recipe.limits.trip
            course = "and heading for" if self.is_run_up_by_hand else "near"
            self.stop(
                f"The vibration is {self._guards.level:.3g} {unit}, {course} the trip level of {trip:g}", on_poll
            )
        return blocked_rpm or wanted_rpm / 10

    def _measure(self, request: Dwell) -> Reading:
        def is_near(speed_rpm: float) -> bool:
            return abs(speed_rpm / request.speed_rpm - 1) <= OFF_SPEED

        tries = 0
        # A person may drift off the speed any number of times. A drive may not.
        while (tries := tries + self._stand.drive.is_automatic) <= _SPEED_TRIES:
            self._reach(request.speed_rpm, request.ceiling)
            settling, reading = SettlingReading(self._signals, request), None
            while not reading and is_near(self._signals.speed_rpm()):
                self._poll_under(request.ceiling)
                reading = settling.result()
            if reading and is_near(reading.speed_rpm):
                self._window_s = settling.window_s
                if request.examine_s is None:
                    return reading
                since_s = self._window_s[len(self._window_s) // 2 * bool(request.examine_s)]
                until_s = since_s + min(max(request.examine_s, 16 * 60 / reading.speed_rpm), SPAN_S)
                while self._signals.now_s < until_s and is_near(self._signals.speed_rpm()):
                    self._poll_under(request.ceiling)
                if is_near(self._signals.speed_rpm()):
                    return self._signals.examined(reading, self._signals.edges_since(since_s))
        raise MachineFault(
            "wrong-speed",
            f"The speed will not stay at {request.speed_rpm:.0f} rpm",
            "Check the load on the drive, the belt and the tach",
        )

    def _poll_under(self, ceiling: float) -> None:
        self.poll(may_hold=True)
        if self._guards.curable_level > ceiling:
            raise _TooRough

    def _reach(self, speed_rpm: float, ceiling: float, on_poll: Callable[[], None] = lambda: None) -> None:
        """Bring the rotor to a steady speed, as the tach sees it."""
        if self.is_run_up_by_hand and speed_rpm > max(self._wanted_rpm, self._calm_rpm):
            self._run_up(speed_rpm, ceiling, on_poll)
        if not self.is_turning:
            self._start()
        elif speed_rpm < self._wanted_rpm:
            # On the way down, slowing is already the best that can be done.
            ceiling = float("inf")
        self._wanted_rpm, self._signals.tach.is_changing = speed_rpm, True

        def wait() -> None:
            self._poll_under(ceiling)
            on_poll()

        self._devices.drive.reach(speed_rpm, self._signals, wait)
        self._signals.tach.is_changing, self._has_held_a_speed = not self._stand.drive.is_automatic, True

    def _run_up(self, speed_rpm: float, ceiling: float, on_poll: Callable[[], None]) -> None:
        """Through critical speeds, by a person."""
        if not self.is_turning:
            self._start()
        self._wanted_rpm, self._signals.tach.is_changing, recipe = speed_rpm, True, self._recipe
        forewarning = Forewarning(1.2 * (recipe.tolerance.vibration or 0), 2 + recipe.derivative_order)

        def wait() -> None:
            self.poll(may_hold=True)
            signals, level = self._signals, self._guards.curable_level
            if forewarning.foreseen(signals.now_s, signals.speed_rpm(), level) > ceiling:
                raise _TooRough
            on_poll()

        pace_rpm_s = _HAND_PACE * min(recipe.speeds.lowest_critical_rpm, recipe.speeds.top_rpm / 2)
        cast(_HandWorked, self._devices.drive).run_up(speed_rpm, pace_rpm_s, self._signals, wait)

    def _start(self) -> None:
        self._devices.tool.check(is_turning=True)
        if self._stand.permit:
            self._drive.permit()
            self.pause(_PERMIT_LEAD_S)
        self._drive.start()
        self._guards.begin_spin()
        self._run_down, self._is_spinning, self._at_rest_since_s = None, True, None
