"""One part, start to verdict: the procedure proposes, the ledger records, the supervisor acts."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from functools import partial

from heavyspot.balancing.vectors import angle_deg
from heavyspot.config.recipe import Recipe
from heavyspot.control.actions import Actions
from heavyspot.control.correcting import Correcting
from heavyspot.control.part_setup import PartSetup
from heavyspot.control.spectra import Spectra
from heavyspot.control.supervisor import Supervisor
from heavyspot.drivers.roles import Operator
from heavyspot.procedure.hand_run import as_run_by_hand
from heavyspot.procedure.procedures import Procedure
from heavyspot.procedure.replay import Answer, replay
from heavyspot.procedure.requests import (
    BackedOff,
    Correction,
    Dwell,
    Ramp,
    Reading,
    Refit,
    Remember,
    Request,
    Show,
    Step,
    Steps,
    Stop,
    Store,
    Verdict,
    Weight,
    outline,
)
from heavyspot.records.raw_runs import RawRuns
from heavyspot.signals.track import Track


class Cycle:
    def __init__(
        self,
        recipe: Recipe,
        actions: Actions,
        supervisor: Supervisor,
        correcting: Correcting,
        raw_runs: RawRuns | None,
        operator: Operator,
    ) -> None:
        self._recipe, self._actions, self._supervisor = recipe, actions, supervisor
        self._correcting, self._raw_runs = correcting, raw_runs
        self._part, self._serial = actions.part, actions.serial
        self._ledger, self._events = actions.ledger, actions.events
        self._operator = operator
        self._spins = self._saved = 0
        self._spectra, self._setup = Spectra(recipe.vibration_unit), PartSetup(recipe)
        self.lesson: Store | None = None

    def run(self, make_procedure: Procedure, *, is_resumed: bool) -> Verdict:
        """Returns with the rotor at rest. A `MachineFault` is the caller's to handle."""
        self._announce(Step(1, "make the stand ready"))
        with self._actions.doing("home"):
            self._supervisor.prepare()
        outset = self._ledger.outset(self._part)
        self._setup.learn(outset.known)
        recipe = as_run_by_hand(self._recipe) if self._supervisor.is_run_up_by_hand else self._recipe
        begin = partial(make_procedure, recipe, self._correcting.means(outset), outset.known)
        try:
            procedure, request = (
                self._catch_up(begin) if is_resumed else self._supervisor.meanwhile(partial(replay, begin, []))
            )
            while True:
                request = self._supervisor.meanwhile(partial(procedure.send, self._carry_out(request)))
        except StopIteration as end:
            verdict: Verdict = end.value
        self._supervisor.stop()
        if self._ledger.record(self._part)["purpose"] != "balance":
            return verdict
        shown = {"setup": self._setup.described(), **self._spectra.report()}
        return dataclasses.replace(verdict, report=verdict.report | shown)

    def _catch_up(self, begin: Callable[[], Steps[Verdict]]) -> tuple[Steps[Verdict], Request]:
        stretches, record = self._ledger.stretches(self._part), self._ledger.record(self._part)
        self._spins, self._saved = record["spins"], sum(len(stretch.answers) for stretch in stretches)
        if any("weight" in action for action in record["actions"]):
            self._spectra.rotor_changed()
        caught_up = self._supervisor.meanwhile(partial(replay, begin, stretches))
        with self._actions.doing("resume", after_readings=self._saved):
            return caught_up

    def _carry_out(self, request: Request) -> Answer | tuple[Weight, ...] | None:
        if isinstance(request, Dwell):
            with self._spinning():
                answer = self._supervisor.dwell(request)
            return self._note_dwell(request, answer)
        if isinstance(request, Ramp):
            with self._spinning():
                track = self._supervisor.ramp(request)
            return self._note_track(track)
        if isinstance(request, Stop):
            return self._note_track(self._supervisor.stop_and_track())
        if isinstance(request, Correction):
            if not isinstance(request, Refit) or request.remove or request.place:
                self._spectra.rotor_changed()
            return self._correcting.carry_out(request, self._recipe, self._supervisor, self._actions)
        if isinstance(request, Step):
            self._announce(request)
        elif isinstance(request, Show):
            for reading in request.readings:
                self._ledger.add_reading(self._part, self._spins, reading)
                self._publish(reading, "balance")
            if request.unbalance:
                self._events.publish("unbalance", serial=self._serial, spin=self._spins, planes=request.unbalance)
        elif isinstance(request, Remember):
            self._ledger.remember_tool(self._correcting.kind, request.tool)
            if request.warning:
                self._events.alarm(request.warning, self._serial)
        elif isinstance(request, Store):
            self.lesson = request
            self._setup.learn(request.coefficients)
        else:
            self._supervisor.stop()
            text = (
                f"The rotor is at rest. Please {request.text}. Then close the guard and press Enter: it may start."
            )
            with self._actions.doing("ask", text=request.text), self._supervisor.left_to_hand():
                self._operator.ask(text, self._supervisor.poll)
        return None

    def _announce(self, step: Step) -> None:
        self._actions.why = f"{step.text}: {step.why}" if step.why else self._actions.why
        self._events.publish(
            "state",
            state="execute",
            serial=self._serial,
            recipe=self._recipe.name,
            step=step.number,
            detail=step.text,
            setup=self._setup.described(),
        )

    @contextlib.contextmanager
    def _spinning(self) -> Iterator[None]:
        """A start from rest goes on record as a spin."""
        if self._supervisor.is_turning:
            yield
        else:
            self._correcting.await_clearance(self._supervisor)
            self._spins += 1
            with self._actions.doing("spin", spin=self._spins):
                yield

    def _note_dwell(self, request: Dwell, answer: Reading | BackedOff) -> Reading | BackedOff:
        self._ledger.add_reading(self._part, self._spins, answer)
        purpose = self._setup.note(request, answer)
        if isinstance(answer, Reading):
            if purpose == "balance":
                self._spectra.keep(answer.speed_rpm, self._supervisor.raw_run())
            if self._raw_runs:
                self._saved += 1
                notes = {"serial": self._serial, "recipe": self._recipe.name, "spin": self._spins}
                name = f"{self._part:07d}-{self._saved:03d}-{answer.speed_rpm:.0f}rpm.npz"
                self._raw_runs.save(name, dataclasses.replace(self._supervisor.raw_run(), notes=notes))
        self._publish(answer, purpose)
        return answer

    def _note_track(self, track: Track) -> Track:
        self._ledger.add_reading(self._part, self._spins, track)
        for answer in outline(track):
            self._publish(answer, "sweep")
        return track

    def _publish(self, answer: Reading | BackedOff, purpose: str) -> None:
        probes = []
        if isinstance(answer, Reading):
            probes = [
                {"name": probe.name, "amplitude": abs(vector), "phase_deg": angle_deg(vector), "sigma": sigma}
                for probe, vector, sigma in zip(
                    self._recipe.probe, answer.vector.tolist(), answer.sigma.tolist(), strict=True
                )
            ]
        self._events.publish(
            "reading",
            serial=self._serial,
            spin=self._spins,
            speed_rpm=float(answer.speed_rpm),
            unit=self._recipe.vibration_unit,
            probes=probes,
            purpose=purpose,
            backed_off=isinstance(answer, BackedOff),
            estimated=isinstance(answer, Reading) and answer.is_estimate,
            tach_repairs=self._supervisor.tach_repairs,
        )
