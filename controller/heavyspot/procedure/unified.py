"""Darlow's Unified Balancing Approach (Balancing of High-Speed Machinery, 1989, chapter 7), for every tool.

His steps are numbered as he numbers them. One thing differs: every spin reads every mode that the rotor
can reach, so the check of one mode (7) is also the uncorrected run of the next (3 and 9), and a lower
mode's trim (8) goes on at the same stop as a higher mode's trial. Plain influence coefficient and
modal balancing take the same steps, and differ only in the trials and masses that `planner` allows.
"""

from dataclasses import replace

from heavyspot.config.recipe import Recipe
from heavyspot.procedure import outcome
from heavyspot.procedure.corrector import Corrector
from heavyspot.procedure.estimate.comparing import effect_of_last_change, roughness
from heavyspot.procedure.estimate.rotor_estimate import RotorEstimate
from heavyspot.procedure.estimate.runs import Run
from heavyspot.procedure.gauge import Gauge
from heavyspot.procedure.limits import usage
from heavyspot.procedure.planner import Planner, Trial
from heavyspot.procedure.requests import (
    Ask,
    CannotBalance,
    Coefficients,
    Interrupted,
    Show,
    Step,
    Steps,
    Store,
    Verdict,
    Weight,
)
from heavyspot.procedure.resonances import with_resonances
from heavyspot.procedure.spin import Spin
from heavyspot.procedure.verdict import Judgement
from heavyspot.wording import plane_label

_LEAST_GAIN = 0.1
"""A correction must promise to take this fraction off the residual."""
_SPARE_TRIALS = 4
_OFF_RESONANCE = 0.8
"""Of a critical speed. Any nearer, the shaft whirls out of a laser's focus, and a bad burn could trip it."""


class Unified:
    def __init__(self, recipe: Recipe, corrector: Corrector, known: tuple[Coefficients, ...] = ()) -> None:
        self.recipe, self.corrector = recipe, corrector
        self.estimate = RotorEstimate(recipe, corrector, known)
        self.gauge = Gauge(recipe)
        self.spin = Spin(self.estimate, self.gauge)
        self.judgement = Judgement()
        self.trials: list[Trial] = []
        self.before_trial = self.estimate.run
        self.corrected_rpm: list[float] = []
        self.changes, self.second_looks = 0, 2

    def run(self) -> Steps[Verdict]:
        while True:
            try:
                failure = None
                try:
                    yield from self.balance()
                except CannotBalance as error:
                    failure = str(error)
                return (yield from self.conclude(failure))
            except Interrupted as interruption:
                self.corrector.recover(interruption)
                self.spin.note_standstill()
                self.begin_run()

    def balance(self) -> Steps[None]:
        yield Step(1, f"recipe {self.recipe.name}")
        for order in () if self.corrector.fitted else self.corrector.preparations():
            yield Ask(order)
        if self.recipe.speeds.slow_roll_rpm:
            yield Step(2, "slow roll, for the runout", "the probes see the shaft's shape as well as its motion")
            yield from self.spin.measure_runout()

        text = "run as the rotor now stands" if self.corrector.fitted else "uncorrected run"
        yield Step(3, text, "nothing has been measured on the rotor as it is")
        yield from self.measure()
        while not self.is_done():
            planner = Planner(self.estimate, self.gauge.comfort)
            trial = planner.trial(self.trials)
            yield from self.announce(planner)  # steps 8 and 9
            if trial:
                yield from self.run_trial(planner, trial)  # steps 4 and 5
            elif not (yield from self.correct(planner)):  # steps 6 and 7
                return

    def announce(self, planner: Planner) -> Steps[None]:
        if any(abs(planner.target_rpm / rpm - 1) < 0.1 for rpm in self.corrected_rpm):
            yield Step(8, f"trim {planner.name()}")
        elif self.corrected_rpm:
            yield Step(9, f"next mode: {planner.name()}")

    def run_trial(self, planner: Planner, trial: Trial) -> Steps[None]:
        recipe, corrector = self.recipe, self.corrector
        most = len(recipe.plane) * max(len(self.estimate.modes), 1) + _SPARE_TRIALS
        if len(self.trials) >= most * recipe.method.trials_per_plane:
            raise corrector.no_effect(0) or CannotBalance(
                f"the trials have no clear effect at {planner.name()}, or do not tell the planes apart"
            )
        if trial.plane is None:
            yield Step(5, f"modal trial set for {planner.name()}", trial.why)
        else:
            yield Step(4, f"individual trial in {plane_label(recipe.plane[trial.plane].name)}", trial.why)
        self.trials.append(trial)
        if not corrector.trial:
            self.before_trial = self.estimate.run
        may_stay = recipe.method.leave_trials_on and recipe.method.trials_per_plane == 1
        is_worth_a_trim = (
            may_stay
            and corrector.is_reversible
            and self.estimate.is_flexible
            and planner.aim.gain(planner.aim.best) > _LEAST_GAIN
        )
        trim = corrector.plan_correction(planner.aim, trial.g_mm) if is_worth_a_trim else ()
        yield from self.change(trim, corrector.plan(trial.g_mm, beside=trim))
        yield from self.measure(is_trial=True)
        if not corrector.is_reversible or (
            may_stay and roughness(self.estimate, self.before_trial) < 1 - 2 * _LEAST_GAIN
        ):
            yield Step(6, "the trial stays, as part of the correction")
            corrector.keep_trial()
            self.corrected_rpm += [planner.target_rpm] * self.estimate.is_flexible

    def correct(self, planner: Planner) -> Steps[bool]:
        """False where the part is good, and cannot be made better."""
        recipe, corrector = self.recipe, self.corrector
        try:
            correction = corrector.plan_correction(planner.aim)
            change = corrector.unbalance(correction)
            if not correction and not corrector.is_reversible:
                raise CannotBalance("the least that the tool can remove is too much for this tolerance")
            # With a trial still on, the rotor has yet to be judged as it will leave.
            # And while a calibrated laser's strength is lost in the noise, so is the gain from a burn.
            is_probing = corrector.is_calibrated and planner.aim.doubt(change) > 0.2
            is_useless = planner.aim.gain(change) <= _LEAST_GAIN * corrector.is_reversible
            if is_useless and not (corrector.trial or is_probing):
                if recipe.tolerance.holds_unbalance and not self.judgement.residuals and corrector.is_reversible:
                    yield from self.run_trial(planner, planner.individual(planner.least_known_plane(), self.trials))
                    return True
                if self.second_looks and not self.judgement.is_good and planner.aim.left(0 * change).max() < 1:
                    self.second_looks -= 1
                    yield Step(7, "another run", "the rotor seems good, but the last run could not show that")
                    yield from self.change((), ())
                    yield from self.measure()
                    return True
                raise CannotBalance(
                    f"no correction that can be made would lower the vibration at {planner.name()}: "
                    f"{planner.level():.3g} {recipe.vibration_unit} would become {planner.level(change):.3g}"
                )
            levels = f"{planner.level():.3g} {recipe.vibration_unit} should become {planner.level(change):.2g}"
            # Weights whose effect is only a good guess are the mode's trial as well.
            is_guess = (
                self.estimate.is_flexible and recipe.method.leave_trials_on and planner.aim.doubt(change) > 0.2
            )
            if is_guess:
                yield Step(5, f"modal trial set for {planner.name()}, against the heavy spot", levels)
            else:
                yield Step(6, f"correction for {planner.name()}", levels)
            self.corrected_rpm.append(planner.target_rpm)
            before = self.estimate.fit
            yield from self.change(correction, ())
        except CannotBalance:
            if self.judgement.is_good and not corrector.trial:
                return False
            raise
        if not is_guess:
            yield Step(7, "check run", "a verdict needs readings from after the last change")
        yield from self.measure()
        if is_guess:
            yield Step(6, "the trial stays, as part of the correction")
        if not corrector.is_reversible:
            corrector.review(correction, effect_of_last_change(self.estimate, before, planner.speeds_rpm))
        return True

    def conclude(self, failure: str | None) -> Steps[Verdict]:
        yield from self.spin.slow_to(0)
        estimate, corrector = self.estimate, self.corrector
        verdict = outcome.verdict_on(estimate, self.judgement, failure, self.spin.warning)
        if lesson := corrector.lesson():
            yield lesson
        if failure is None:
            if corrector.fitted and corrector.teaches_type(is_known=estimate.is_known):
                yield Step(10, "store the coefficients")
                is_unlike_type = bool(estimate.known) and not estimate.is_known
                yield Store(outcome.coefficients(estimate), is_unlike_type)
        elif corrector.is_reversible and corrector.fitted:
            is_rougher = estimate.run not in estimate.measured or roughness(estimate, estimate.measured[0]) > 1
            if is_rougher or corrector.trial:
                why = "the part has failed" + ", and is rougher than it came" * is_rougher
                yield Step(6, "the weights come off" if is_rougher else "the trial comes off", why)
                yield corrector.change(corrector.undoing() if is_rougher else (), ())
                verdict = outcome.verdict_on(estimate, Judgement(), failure, self.spin.warning)
        return with_resonances(estimate, verdict)

    def is_done(self) -> bool:
        corrector, is_good = self.corrector, self.judgement.is_good
        if is_good and self.recipe.compensation_g_mm.any():
            is_good = not Planner(self.estimate, self.gauge.comfort).trial(self.trials)
        if corrector.is_calibrated and corrector.fitted:
            # The calibration is not perfect, so a part that is burnt at all is taken well inside.
            return is_good and usage(self.judgement.residuals) <= 0.5
        return is_good and not corrector.trial

    def measure(self, *, is_trial: bool = False) -> Steps[None]:
        before = self.estimate.assumed
        self.judgement = yield from self.spin.measure(is_trial=is_trial)
        runout, estimated = self.gauge.runout.vector, self.judgement.readings * self.estimate.is_flexible
        yield Show(
            [replace(each, vector=each.vector + runout, is_estimate=True) for each in estimated],
            outcome.present_unbalance(self.estimate, self.judgement),
        )
        for news in outcome.findings(self.estimate, self.estimate.assumed):
            if news not in outcome.findings(self.estimate, before):
                yield Step(8, news)

    def change(self, correction: tuple[Weight, ...], trial: tuple[Weight, ...]) -> Steps[None]:
        laser = self.recipe.laser
        most, kind = (laser.max_rounds, "rounds") if laser else (self.recipe.limits.max_spins, "spins")
        if self.changes + 1 >= most + bool(laser):
            raise CannotBalance(f"still out of tolerance after {most} {kind}")
        if self.estimate.run.speeds_rpm.max(initial=0) < 0.97 * self.corrector.working_rpm:
            raise CannotBalance("the vibration is too high for the rotor to reach its burning speed")
        for mode in self.estimate.modes:
            if _OFF_RESONANCE < self.corrector.working_rpm / mode.rpm < 1 / _OFF_RESONANCE:
                raise CannotBalance(
                    f"laser.burn_rpm is too near the critical speed at {mode.rpm:.0f} rpm: "
                    f"lower it to {0.7 * mode.rpm:.0f} or less"
                )
        self.changes += 1
        if as_fitted := (yield self.corrector.change(correction, trial)):
            self.corrector.amend(as_fitted)
        self.begin_run()

    def begin_run(self) -> None:
        self.judgement = Judgement()
        self.estimate.runs.append(Run(self.corrector.fitted))
