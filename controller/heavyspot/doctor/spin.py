"""One slow spin, under the service's own supervisor, to see the tach and the drive at work."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from heavyspot.config.recipe import Recipe
from heavyspot.config.stand import Channel
from heavyspot.control.guards import Guards
from heavyspot.control.indexers import AxisIndexer
from heavyspot.control.signal_window import SignalWindow
from heavyspot.control.supervisor import Devices, Supervisor
from heavyspot.control.tach_tap import TachTap
from heavyspot.doctor.context import CheckContext, Recorder
from heavyspot.doctor.delay import DELAY, Jumper, judge_delay
from heavyspot.doctor.tach import LEAST_PULSES, TACH, check_turning, once_a_turn
from heavyspot.drivers.by_hand import Nobody
from heavyspot.drivers.drives.permit import open_permit
from heavyspot.drivers.findings import DRIVE, Check, Finding, faults
from heavyspot.drivers.roles import LONGEST_LINK_TIMEOUT_S, DrillPress, Drive, DriveStatus, Permit, Tool
from heavyspot.errors import InputError, MachineFault

SPIN = Check("spin")

_AT_REST = SPIN.ok("at-rest", "The rotor has stopped")
_NOT_AT_REST = SPIN.fault("no-standstill", "Standstill could not be confirmed", "Look before you open the guard")
_USUAL_RPM, _SLOWEST_RPM, _SLOW_SHARE = 300.0, 30.0, 0.3
_OVERSPEED = 1.5
_TURNS, _JUMPER_TURNS, _LONGEST_S = 30, 100, 30.0
_PATIENCE_S = 60.0


@dataclass(frozen=True)
class Spin:
    recipe: Recipe
    speed_rpm: float
    cuts_link: bool = False

    @staticmethod
    def slow_rpm(recipe: Recipe, wanted_rpm: float | None) -> float:
        """As far below every speed of the recipe as a slow roll must be."""
        speeds = recipe.speeds
        most_rpm = _SLOW_SHARE * min([speeds.top_rpm, speeds.lowest_critical_rpm, *speeds.balance_rpm])
        if wanted_rpm is None:
            return min(_USUAL_RPM, most_rpm)
        if not (least_rpm := min(_SLOWEST_RPM, most_rpm)) <= wanted_rpm <= most_rpm:
            raise InputError(f"--rpm: a slow spin of {recipe.name} is at {least_rpm:g} to {most_rpm:g} rpm")
        return wanted_rpm


class _Drive:
    """While it is cut off, the supervisor is given its last status again, and goes on watching all else."""

    def __init__(self, drive: Drive) -> None:
        self._drive, self.is_cut_off, self._status = drive, False, DriveStatus(running=False, fault=0)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._drive, name)

    def status(self) -> DriveStatus:
        if not self.is_cut_off:
            self._status = self._drive.status()
        return self._status


def check_driven(context: CheckContext, spin: Spin, jumper: Jumper | None) -> Iterator[Finding]:
    stand, transports = context.stand, context.transports
    spin = Spin(spin.recipe, stand.drive.test_spin_rpm(spin.speed_rpm, spin.recipe), spin.cuts_link)
    with ExitStack() as opened:
        drive = _Drive(opened.enter_context(closing(stand.drive.open(stand, transports, Nobody()))))
        tool = opened.enter_context(closing(stand.tool.open(stand, transports)))
        recorder = opened.enter_context(closing(_open_recorder(context, jumper)))
        permit = opened.enter_context(closing(open_permit(stand, transports)))
        run = _DrivenRun(context, spin, drive, permit, tool, recorder)
        steady_s = run.carry_out(_JUMPER_TURNS if jumper else _TURNS)
    yield from run.findings
    yield from stand.adc.check_spin(stand, recorder) if recorder.blocks else ()
    yield from _judge(context, recorder, *steady_s, jumper)


def _open_recorder(context: CheckContext, jumper: Jumper | None) -> Recorder:
    stand = context.stand
    spare = [Channel(name=f"({n})", input=n, unit="g", volts_per_unit=1) for n in stand.adc.spare_inputs(stand)]
    stand = stand.model_copy(update={"channel": [*stand.channel, *spare]})
    return Recorder(context.acquire(jumper.added_to(stand) if jumper else stand))


class _DrivenRun:
    def __init__(
        self, context: CheckContext, spin: Spin, drive: _Drive, permit: Permit, tool: Tool, recorder: Recorder
    ) -> None:
        self._context, self._spin, self._drive, self._recorder = context, spin, drive, recorder
        limits = spin.recipe.limits.model_copy(update={"overspeed_rpm": _OVERSPEED * spin.speed_rpm})
        self._tap, self._tool = TachTap(recorder, context.stand.tach.teeth), tool
        self._supervisor = Supervisor(
            Devices(self._tap, drive, permit, tool, context.transports.now_s),
            context.stand,
            spin.recipe.model_copy(update={"limits": limits}),
            self._on_poll,
            self._on_alarm,
        )
        self._is_stopping = self._has_slowed = self._has_stopped_itself = False
        self.findings: list[Finding] = []

    def carry_out(self, turns: int) -> tuple[float, float]:
        """Returns when the rotor was meant to be at its steady speed."""
        context, supervisor, speed_rpm = self._context, self._supervisor, self._spin.speed_rpm
        context.say(f"Stand clear: any head will home and park, and the rotor will turn at {speed_rpm:.0f} rpm.")
        steady_s, until_s, is_started = np.inf, np.inf, False
        try:
            supervisor.prepare()
            if context.stand.drill and not context.stand.drill.is_turned_by_hand:
                indexer = AxisIndexer(context.stand, cast(DrillPress, self._tool), self._tap, Nobody())
                with self._tap.opened():
                    indexer.prove_free(supervisor.poll)
            steady_s = self._recorder.now_s + speed_rpm / context.stand.drive.ramp_rpm_s + 0.2
            is_started = True
            supervisor.hold(speed_rpm)
            steady_s = self._recorder.now_s
            supervisor.pause(min(turns * 60 / speed_rpm, _LONGEST_S))
            until_s = self._recorder.now_s
            is_watched = context.stand.drive.watches_direction()
            forward = "says that it turns forward" if is_watched else "cannot tell its direction"
            self.findings.append(SPIN.ok("spin", f"The rotor held {speed_rpm:.0f} rpm, and the drive {forward}"))
            if self._spin.cuts_link:
                self.findings.append(self._cut_link())
        except Exception as error:
            self.findings.append(SPIN.failure(error))
            until_s = min(until_s, self._recorder.now_s) if is_started else until_s
        finally:
            self._is_stopping, self._drive.is_cut_off = True, False
            if unheard := supervisor.halt():
                self._on_alarm(unheard)
        if is_started:
            self.findings.append(self._await_rest())
        return steady_s, until_s

    def _cut_link(self) -> Finding:
        now_s, lost = self._context.transports.now_s, None
        self._drive.is_cut_off, since_s = True, now_s()
        try:
            while now_s() - since_s < LONGEST_LINK_TIMEOUT_S + 1 and not self._has_slowed:
                self._supervisor.poll()
        except MachineFault as fault:
            # A slow rotor can stop between two pulses. Only the drive can say whether that is why they ceased.
            if not fault.code.startswith("tach"):
                raise
            lost = fault
        self._drive.is_cut_off, silent_s = False, now_s() - since_s
        if not self._drive.status().running:
            self._has_stopped_itself = True
            text = f"The drive stopped by itself within {silent_s:.1f} s of silence. It may need a reset now"
            return DRIVE.ok("link-timeout", text, stopped_within_s=silent_s)
        if lost or self._has_slowed:
            raise lost or MachineFault("wrong-speed", "The rotor slowed while the drive ran on", "Check the belt")
        text = f"The drive ran on through {silent_s:.0f} s of silence"
        return DRIVE.fault("no-link-timeout", text, self._context.stand.drive.link_timeout_remedy())

    def _await_rest(self) -> Finding:
        recorder, stand = self._recorder, self._context.stand
        # A slow rotor stops within a turn, so the supervisor's proof, by its slowing, may have nothing to go on.
        tach_was_alive = bool(recorder.pulses_between(recorder.now_s - 90 / self._spin.speed_rpm, np.inf).size)
        is_proved = self._supervisor.await_rest_after_halt()
        if is_proved or (_is_quiet(self._context, recorder) and (tach_was_alive or self._has_stopped_itself)):
            return _AT_REST
        self._context.say(f"The tach cannot show that the rotor has stopped. Allowing {stand.drive.coast_s:g} s.")
        until_s = self._context.transports.now_s() + stand.drive.coast_s
        while self._context.transports.now_s() < until_s and not self._context.abort.is_set():
            self._context.transports.sleep(0.1)
        return _NOT_AT_REST

    def _on_alarm(self, fault: MachineFault) -> None:
        # The link timeout has a check of its own.
        if fault.code != "no-link-timeout" and all(fault.code != found.code for found in self.findings):
            self.findings.append(SPIN.failure(fault))

    def _on_poll(self, speed_rpm: float, vibration: float, may_hold: bool) -> None:
        self._has_slowed = speed_rpm < 0.9 * self._spin.speed_rpm
        if not self._is_stopping:
            self._context.heed_abort()


def check_by_hand(context: CheckContext, spin: Spin, jumper: Jumper | None) -> Iterator[Finding]:
    stand, a_turn = context.stand, max(context.stand.tach.teeth - 1, 1)
    # The first turns are the start, which is anything but steady.
    unsteady, wanted = a_turn * LEAST_PULSES, a_turn * (_JUMPER_TURNS if jumper else _TURNS)
    with closing(_open_recorder(context, jumper)) as recorder:
        recorder.listen(0, context.heed_abort)
        signals = SignalWindow(stand, spin.recipe)
        # The tach is under test, and a second mark would read as twice the speed.
        limits = spin.recipe.limits.model_copy(update={"overspeed_rpm": 2.1 * stand.max_speed_rpm})
        guards, judged = Guards(stand, spin.recipe.model_copy(update={"limits": limits}), signals), 0

        def watch() -> None:
            nonlocal judged
            context.heed_abort()
            for block in recorder.blocks[judged:]:
                signals.add(block)
                guards.check_limits()
            judged = len(recorder.blocks)

        context.say(f"Close the guard, and run the rotor steadily at about {spin.speed_rpm:.0f} rpm.")
        order = "STOP the rotor."
        try:
            deadline_s = recorder.now_s + _PATIENCE_S
            while len(recorder.pulses_s) < unsteady + wanted and recorder.now_s < deadline_s:
                recorder.listen(1, watch)
        except MachineFault as fault:
            order = f"STOP NOW! {fault.cause}."
            raise
        finally:
            context.say(order)
        yield from stand.adc.check_spin(stand, recorder)
        if len(recorder.pulses_s) < 2 * unsteady:
            text = f"Only {len(recorder.pulses_s)} pulses came in {_PATIENCE_S:g} s"
            yield TACH.fault("tach-lost", text, "If the rotor turned, check the pickup, its cable and the mark")
            return
        yield from _judge(context, recorder, recorder.pulses_s[unsteady], recorder.now_s, jumper)
        deadline_s = recorder.now_s + _PATIENCE_S + stand.drive.coast_s
        while not _is_quiet(context, recorder) and recorder.now_s < deadline_s:
            recorder.listen(0.1, watch)
    yield _AT_REST if _is_quiet(context, recorder) else _NOT_AT_REST


def _is_quiet(context: CheckContext, recorder: Recorder) -> bool:
    return not recorder.pulses_between(recorder.now_s - context.stand.tach.standstill_s, np.inf).size


def _judge(
    context: CheckContext, recorder: Recorder, since_s: float, until_s: float, jumper: Jumper | None
) -> Iterator[Finding]:
    pulses_s = recorder.pulses_between(since_s, until_s)
    found = list(check_turning(pulses_s, context.stand.tach)) if len(pulses_s) >= LEAST_PULSES else []
    yield from found
    if found and not faults(found):
        yield from context.stand.adc.check_turning(context, recorder, once_a_turn(pulses_s, context.stand.tach))
    if jumper and found and not faults(found):
        yield judge_delay(context, jumper, recorder, pulses_s, is_rising=context.stand.tach.edge == "rising")
    elif jumper:
        yield DELAY.skipped("it needs a steady spin and a good tach")
