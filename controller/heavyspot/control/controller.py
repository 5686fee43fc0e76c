"""The stand as a whole: it sees that every part ends safely and on record, or is held to go on later."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from functools import partial

from heavyspot.config.recipe import Recipe
from heavyspot.config.stand import Stand
from heavyspot.control.actions import Actions
from heavyspot.control.calibration import from_calibration
from heavyspot.control.cycle import Cycle
from heavyspot.control.events import Events, Message
from heavyspot.control.machine import HOLDS, Machine
from heavyspot.control.magazine import Magazine
from heavyspot.control.type_key import type_key
from heavyspot.drivers.roles import Acquisition, Operator
from heavyspot.drivers.transports import Transports
from heavyspot.errors import MachineFault
from heavyspot.procedure.learning import PartType
from heavyspot.procedure.procedures import Procedure, procedure_for
from heavyspot.procedure.requests import Outset, Store, Verdict
from heavyspot.proving.calibrated import on_calibration
from heavyspot.records.ledger.ledger import Ledger
from heavyspot.records.raw_folder import RawFolder
from heavyspot.records.raw_runs import RawRuns


class Controller:
    """Only the control loop's thread calls it. Any thread may set `abort` or `hold`."""

    def __init__(
        self,
        stand: Stand,
        transports: Transports,
        acquire: Callable[[], Acquisition],
        ledger: Ledger,
        events: Events,
    ) -> None:
        self._stand, self.ledger, self.events = stand, ledger, events
        self.magazine = Magazine(stand.placer, ledger)
        self._machine = Machine(stand, transports, acquire, events, self.magazine)
        self.abort, self.hold = self._machine.abort, self._machine.hold
        self.prompter = self._machine.prompter
        self._raw_folder = (
            RawFolder(ledger.path.parent / stand.raw_runs, stand.raw_runs_quota_mb) if stand.raw_runs else None
        )
        self.held: int | None = None
        """The part that waits to be resumed or aborted."""

    def attend(self, operator: Operator, *, is_seen: bool = True) -> None:
        """From now on this person does what no device of the stand can. Not `is_seen`, it is only a log."""
        self.prompter.terminal, self.prompter.is_terminal_seen = operator, is_seen

    def start(self) -> None:
        """Come up safe. A part that an earlier run left open is held, and nothing moves until someone says so."""
        self._machine.idle_drive.stop()
        if damage := self.ledger.damage_warning():
            # The record of a spin that was cut off may be among what was lost.
            self._machine.assume_coasting()
            self.events.alarm(damage, None)
        for part in self.ledger.unfinished_parts():
            self.abort_held()
            self.held = part
            if not self.ledger.can_resume(part):
                self.abort_held()
        if self.held is None:
            self.events.publish("state", state="idle")
        else:
            self._machine.assume_coasting()
            cut_off = MachineFault("interrupted", "The service ended before the part did", "Resume it, or abort it")
            self.events.alarm(cut_off, self.ledger.record(self.held)["serial"])
            self._hold(self.held, cut_off)

    def tend(self) -> None:
        """To be called several times a second while no part is being worked on."""
        self._machine.tend()

    def reset_drive(self) -> None:
        """Only for a person at the stand: the fault may be an emergency stop's."""
        self._machine.idle_drive.reset()

    def close(self) -> None:
        self._machine.idle_drive.close()

    def balance(self, serial: str, recipe: Recipe, labels: Mapping[str, str] | None = None) -> Message:
        """Returns the part's record, whose verdict is None if the part is held. `labels` go into it as they are."""
        return self.perform("balance", serial, recipe, procedure_for, labels)

    def perform(
        self,
        purpose: str,
        serial: str,
        recipe: Recipe,
        procedure: Procedure,
        labels: Mapping[str, str] | None = None,
    ) -> Message:
        """Run any procedure on the rotor, and record it as a part of this purpose."""
        self.abort_held()
        self.events.publish("state", state="starting", serial=serial, recipe=recipe.name)
        self.events.publish("unbalance", serial=serial, spin=0, planes=[])
        try:
            learned = self.ledger.part_type(*type_key(self._stand, recipe)) if recipe.method.learn else PartType()
            is_new = not (learned.modes or recipe.coefficients or purpose in ("calibrate", "master"))
            known, calibration = from_calibration(self._stand, recipe) if is_new else (learned.known(), {})
            tool, holes = self.ledger.tool_memory(self._stand.tool.correction), self.ledger.holes_in(serial, recipe)
            outset = Outset(known, tuple(self.magazine.empty_bins()), tool, holes, calibration)
            part = self.ledger.begin_part(serial, recipe, purpose, outset, labels)
        except MachineFault as fault:
            self.events.alarm(fault, serial)
            self.events.publish("state", state="aborted", serial=serial)
            raise
        return self._run(part, procedure, is_resumed=False)

    def resume(self) -> Message:
        """Go on with the held part, from what the ledger says of it."""
        assert self.held is not None
        part, self.held = self.held, None
        self.events.publish("state", state="unholding", serial=self.ledger.record(part)["serial"])
        return self._run(part, procedure_for, is_resumed=True)

    def abort_held(self) -> None:
        if self.held is not None:
            part, self.held = self.held, None
            self._finish(part, "aborted", Verdict(False, "The part was interrupted, and not resumed"))

    def reset(self) -> None:
        self.prompter.withdraw()
        self.events.publish("state", state="resetting")
        self.events.publish("state", state="idle")

    def change_part(self, recipe: Recipe, finished: Message | None, *, load: bool) -> bool:
        """Accept or reject the finished part, and take the next. False if there is no next."""
        handler = self._stand.handler
        assert handler is not None
        with self._machine.opened(recipe, finished["serial"] if finished else None) as (supervisor, correcting):
            supervisor.prepare()
            if finished:
                kind = "accept" if finished["verdict"] == "pass" else "reject"
                with Actions(finished["id"], finished["serial"], self.ledger, self.events).doing(kind):
                    if not correcting.tool.work(getattr(handler, kind), supervisor.poll):
                        cause = f"The handler could not {kind} the part"
                        raise MachineFault("handler-fault", cause, "Take it out by hand")
            is_loaded = load and correcting.tool.work(handler.load, supervisor.poll)
            correcting.tool.park(supervisor.poll)
            return is_loaded

    def _run(self, part: int, procedure: Procedure, *, is_resumed: bool) -> Message:
        serial, recipe = self.ledger.record(part)["serial"], self.ledger.recipe_of(part)
        can_resume = self.ledger.can_resume(part)
        if can_resume and (calibration := self.ledger.outset(part).calibration):
            if recipe.needs_coefficients and "set_aside" in calibration:
                reason = f"A laser cannot judge a grade without the stand's calibration: {calibration['set_aside']}"
                return self._finish(part, "aborted", Verdict(False, reason))
            procedure = partial(on_calibration, procedure, calibration)
        self._machine.retries_left = self._stand.retries * can_resume
        actions_before = len(self.ledger.record(part)["actions"]) if is_resumed else None
        first_fault = None
        while True:
            try:
                verdict = self._attempt(
                    Actions(part, serial, self.ledger, self.events), recipe, procedure, is_resumed
                )
                return self._finish(part, "pass" if verdict.passed else "fail", verdict)
            except MachineFault as fault:
                first_fault = first_fault or fault
                if self._machine.will_retry(fault):
                    self._machine.retries_left -= 1
                    self._machine.let_settle()
                    is_resumed = True
                    continue
                # A part is not lost just because the stand was not yet fit for it to be resumed.
                since = self.ledger.record(part)["actions"][actions_before:]
                never_got_going = actions_before is not None and all(action["kind"] == "home" for action in since)
                holds = fault.code in HOLDS or never_got_going
                if holds and can_resume and not self.abort.is_set():
                    return self._hold(part, fault)
                earlier = "" if first_fault.cause == fault.cause else f" Before that: {first_fault.cause}."
                return self._finish(part, "aborted", Verdict(False, f"{fault}{earlier}"))

    def _attempt(self, actions: Actions, recipe: Recipe, procedure: Procedure, is_resumed: bool) -> Verdict:
        serial = actions.serial
        with ExitStack() as opened:
            raw_runs = None
            if self._raw_folder:
                warn = partial(self._warn_of_raw_run, serial)
                raw_runs = opened.enter_context(closing(RawRuns(self._raw_folder, warn)))
            supervisor, correcting = opened.enter_context(self._machine.opened(recipe, serial))
            cycle = Cycle(recipe, actions, supervisor, correcting, raw_runs, self.prompter)
            verdict = cycle.run(procedure, is_resumed=is_resumed)
            if cycle.lesson and verdict.passed:
                self._learn(actions.part, serial, recipe, cycle.lesson)
            return verdict

    def _learn(self, part: int, serial: str, recipe: Recipe, lesson: Store) -> None:
        key = type_key(self._stand, recipe)
        learned, news = self.ledger.part_type(*key).after(lesson.coefficients, lesson.is_unlike_type)
        self.ledger.store_coefficients(part, lesson.coefficients)
        if recipe.method.learn:
            self.ledger.store_part_type(*key, learned)
            if news:
                remedy = "Check the part's type, the probes' seating and the stand's supports"
                self.events.alarm(MachineFault("type-changed", news, remedy), serial)

    def _hold(self, part: int, why: MachineFault) -> Message:
        self.held, record = part, self.ledger.record(part)
        self.hold.clear()
        self.events.publish("state", state="held", serial=record["serial"], detail=why.cause)
        return record

    def _finish(self, part: int, outcome: str, verdict: Verdict) -> Message:
        self.abort.clear()
        self.hold.clear()
        try:
            self.ledger.finish_part(part, outcome, verdict)
        except MachineFault as fault:
            # A verdict that is not on record is no verdict.
            self.events.alarm(fault, self.ledger.record(part)["serial"])
            return self._hold(part, fault)
        record = self.ledger.record(part)
        if warning := self.magazine.warning():
            self.events.alarm(warning, None)
        self.events.publish("part", **record)
        self.events.publish(
            "state", state="aborted" if outcome == "aborted" else "complete", serial=record["serial"]
        )
        return record

    def _warn_of_raw_run(self, serial: str, cause: str) -> None:
        self.events.alarm(MachineFault("raw-run-lost", cause, "Free some disk space, or check raw_runs"), serial)
