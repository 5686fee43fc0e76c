"""Chooses the speeds of one spin: how far the rotor may safely go next, and where it must dwell."""

import numpy as np

from heavyspot.arrays import Reals
from heavyspot.procedure.estimate.fit import Fit
from heavyspot.procedure.estimate.rotor_estimate import RotorEstimate
from heavyspot.procedure.estimate.search import SHARP
from heavyspot.procedure.gauge import Gauge
from heavyspot.procedure.hand_run import is_run_by_hand
from heavyspot.procedure.requests import BackedOff, CannotBalance, Reading, Steps
from heavyspot.procedure.verdict import Judgement, judge, needed_sigma
from heavyspot.signals.track import Track

_RISK = 0.02
"""That a ramp ends, or passes, where the settled vibration is above the comfortable level."""
_LONGEST_LEG, _SHORTEST_LEG = 0.3, 0.003
"""As shares of the speed."""
_REACTION_S = 0.5
"""The stand has slowed the rotor this long after a vibration begins to build up."""
_LOCATED = 0.025
"""The uncertainty of a critical speed, as a share of it."""
_MOST_DWELLS = 30
_OFF_PEAK = 0.12
"""A person is asked to hold no speed within this share of a critical speed."""


class Spin:
    def __init__(self, estimate: RotorEstimate, gauge: Gauge) -> None:
        self._estimate, self._gauge, self._recipe = estimate, gauge, estimate.recipe
        self._speed_rpm = 0.0
        self.warning: str | None = None
        """About vibration that is not unbalance, and need not stop the part."""
        self._lower_rpm: dict[float, float] = {}
        """For each plain speed that the rotor has been too rough for, the one that stands in for it."""

    def measure_runout(self, *, is_again: bool = False) -> Steps[None]:
        recipe, gauge = self._recipe, self._gauge
        assert recipe.speeds.slow_roll_rpm
        # A flexible rotor's ramps go on to refine it.
        sigma = self._needed_sigma * (3 if self._estimate.is_flexible else 0.5) or recipe.limits.trip / 1000
        earlier = gauge.runout
        yield from gauge.measure_runout(recipe.speeds.slow_roll_rpm, sigma)
        if is_again:
            share = earlier.sigma**2 / (earlier.sigma**2 + gauge.runout.sigma**2)
            vector = earlier.vector + share * (gauge.runout.vector - earlier.vector)
            gauge.runout = Reading(0.0, vector, gauge.runout.sigma * np.sqrt(share))
        self._estimate.runout_sigma = gauge.runout.sigma

    @property
    def _needed_sigma(self) -> float:
        return needed_sigma(self._recipe, self._estimate.likely_influence())

    def measure(self, *, is_trial: bool = False) -> Steps[Judgement]:
        """Go as far as the vibration allows, and judge the rotor as it now is."""
        estimate, is_untouched = self._estimate, not self._estimate.corrector.fitted
        # A first look at the kind of vibration costs no time.
        examine_s = 0.0 if is_untouched and self._recipe.limits.examine_s else None
        if is_run_by_hand(self._recipe):
            return (yield from self._run_up_and_coast(examine_s is not None))
        if not estimate.is_flexible:
            yield from self._visit_plain_speeds(is_trial, examine_s)
        elif (yield from self._climb()):
            estimate.run.is_whole = bool((yield from self._read(self._recipe.speeds.top_rpm, examine_s)))
        judgement = Judgement()
        for _ in range(_MOST_DWELLS * (estimate.run.is_whole or not estimate.is_flexible)):
            if not (judgement := judge(estimate)).unsure_rpm:
                break
            yield from self.slow_to(judgement.unsure_rpm)
            if not (yield from self._read(judgement.unsure_rpm)):
                estimate.run.is_whole = False
        self.warning = next((each.warning for each in estimate.run.readings if each.warning), self.warning)
        if examine_s is not None and not judgement.is_good:
            yield from self._require_unbalance(judgement)
        yield from self.slow_to(estimate.corrector.working_rpm)
        judgement = judge(estimate)
        if estimate.is_flexible:
            estimate.review()
        return judgement

    def slow_to(self, speed_rpm: float) -> Steps[None]:
        if self._speed_rpm > speed_rpm and (self._estimate.is_flexible or not speed_rpm):
            yield from self._ramp(speed_rpm)

    def note_standstill(self) -> None:
        self._speed_rpm = 0.0

    def _visit_plain_speeds(self, is_trial: bool, examine_s: float | None) -> Steps[None]:
        estimate, recipe = self._estimate, self._recipe
        # How sure the runout must be for a grade shows only once the planes' effects are known.
        for _ in range(2 * recipe.tolerance.holds_unbalance):
            if estimate.runout_sigma.max() > self._needed_sigma > 0:
                yield from self.measure_runout(is_again=True)
        for goal_rpm in recipe.plain_speeds_rpm[: 1 if is_trial and recipe.method.trial_rpm else None]:
            # A trial is read where the run before it was, so that like is compared with like.
            speed_rpm = self._lower_rpm.get(goal_rpm, goal_rpm) if is_trial else goal_rpm
            second_chances = 2
            while not (yield from self._read(speed_rpm, examine_s)):
                # At a crawl, a noisy accelerometer's rumble can pass for vibration.
                if self._gauge.blocked_rpm < goal_rpm / 3 and second_chances:
                    second_chances -= 1
                else:
                    speed_rpm = min(0.75 * self._gauge.blocked_rpm, self._lower_rpm.get(goal_rpm, goal_rpm))
            self._lower_rpm[goal_rpm] = speed_rpm
            if speed_rpm < goal_rpm:
                break
        else:
            estimate.run.is_whole = goal_rpm == recipe.speeds.top_rpm

    def _run_up_and_coast(self, may_examine: bool) -> Steps[Judgement]:
        """One steady run-up, as far as the stand lets it go, and a coast from there to rest."""
        estimate, run, top_rpm = self._estimate, self._estimate.run, self._recipe.speeds.top_rpm
        examine_s = self._recipe.limits.examine_s if may_examine else None
        blocked_rpm = (yield from self._ramp(top_rpm)).blocked_rpm
        run.is_whole = not blocked_rpm
        if run.is_whole and self._is_off_peak(top_rpm):
            run.is_whole = bool((yield from self._read(top_rpm, examine_s)))
        yield from self._ramp(0)
        if len(run.speeds_rpm) < 2:
            raise CannotBalance("the vibration is too high at any speed")
        judgement = judge(estimate)
        if may_examine and not (judgement.is_good or run.readings or estimate.is_known):
            lower_rpm = min(blocked_rpm or top_rpm, top_rpm) * 0.85 * 0.98 ** np.arange(60)
            yield from self._read(float(next(filter(self._is_off_peak, lower_rpm), lower_rpm[-1])), examine_s)
            yield from self._ramp(0)
            judgement = judge(estimate)
        for reading in run.readings:
            self.warning = reading.warning or self.warning
            if reading.complaint and not judgement.is_good:
                raise CannotBalance(f"this is not unbalance: {reading.complaint}")
        estimate.review()
        return judgement

    def _is_off_peak(self, speed_rpm: float) -> bool:
        peaks_rpm = [*self._recipe.speeds.stated_critical_rpm, *(mode.rpm for mode in self._estimate.modes)]
        return all(abs(speed_rpm / peak_rpm - 1) > _OFF_PEAK for peak_rpm in peaks_rpm)

    def _climb(self) -> Steps[bool]:
        """In ramps that are each safe by this run's own readings. True on reaching the top speed."""
        estimate, speeds = self._estimate, self._recipe.speeds
        lowest_rpm = min([speeds.lowest_critical_rpm, *(mode.rpm for mode in estimate.modes)])
        goal_rpm, waits = min(max(0.4 * lowest_rpm, 1.01 * self._speed_rpm, 60), speeds.top_rpm), 0
        while waits < 10:
            if blocked_rpm := (yield from self._ramp(goal_rpm)).blocked_rpm:
                self._speed_rpm = BackedOff.RETREAT * blocked_rpm
                break
            if goal_rpm == speeds.top_rpm:
                return True
            if len(estimate.run.speeds_rpm) < 2:
                # The first turns give no point, and nothing builds up in so few.
                goal_rpm = min(1.1 * goal_rpm, speeds.top_rpm)
                continue
            safe_rpm, has_seen_enough = self._safe_rpm(estimate.follow())
            waits = waits + 1 if safe_rpm < (1 + _SHORTEST_LEG) * goal_rpm and safe_rpm < speeds.top_rpm else 0
            if has_seen_enough:
                break
            goal_rpm = max(goal_rpm, safe_rpm)
        # Rarely the first ramp is already too rough.
        while len(estimate.run.speeds_rpm) < 2 and not (yield from self._read(0.8 * self._speed_rpm)):
            pass
        return False

    def _safe_rpm(self, fit: Fit) -> tuple[float, bool]:
        """And whether the next peak is surely too high, with its flank well measured."""
        estimate, (block,), comfort = self._estimate, fit.blocks, self._gauge.comfort
        now_rpm, modes, top_rpm = block.speeds_rpm[-1], len(fit.poles), self._recipe.speeds.top_rpm
        # A mode that is not known yet, and could reach c at a distance d, already shows c * damping / d.
        rest = block.vectors[-2:] - block.design[-2:, :modes] @ fit.best.sizes[:modes, :, 0]
        shown = max(float((np.abs(rest) - 2 * block.sigma[-2:]).max()), 1e-6 * comfort)
        like_the_others = 0.7 * min([mode.damping for mode in estimate.modes if mode.rpm < now_rpm], default=0)
        damping = max(
            self._recipe.limits.least_damping, min(like_the_others, SHARP), 30 / (np.pi * now_rpm * _REACTION_S)
        )
        # On a ramp the vibration lags, so it is taken as half as high again.
        leg = float(np.clip(damping * (comfort / (1.5 * shown) - 1), 2 * _SHORTEST_LEG, _LONGEST_LEG))

        ahead_rpm = np.minimum(now_rpm * (1 + np.arange(0, _LONGEST_LEG, _SHORTEST_LEG)), top_rpm)
        drawn: Reals = np.abs(fit.response(fit.draws, ahead_rpm, fit.drawn_poles)).max(axis=(2, 3))
        least, most = np.quantile(np.maximum.accumulate(drawn, axis=1), [10 * _RISK, 1 - _RISK], axis=0)
        if ((fit.poles.real > now_rpm) & (fit.prior.pole_sigma[:, 0] > _LOCATED)).any():
            # A flank can mislead as to where its peak is, so the same rule holds for all that the rotor shows.
            leg = min(leg, max(max(damping, SHARP) * (comfort / np.median(drawn[:, 0]) - 1), 2 * _SHORTEST_LEG))
        # A ramp that ends on a flank overshoots, by a part of the rise.
        is_safe = (most + 0.4 * (most - least[0]) <= 1.35 * comfort) & (ahead_rpm <= now_rpm * (1.001 + leg))
        has_seen_enough = least[-1] > self._gauge.ceiling and least[0] > 0.8 * comfort
        return float(ahead_rpm[is_safe].max(initial=0)), bool(has_seen_enough)

    def _require_unbalance(self, judgement: Judgement) -> Steps[None]:
        """Before anything is changed: is this vibration of a kind that a correction can cure?

        A type that the stand knows gets the long look only if the first look finds something.
        """
        estimate = self._estimate
        is_suspect = any(reading.complaint for reading in estimate.run.readings)
        if is_suspect or not (estimate.is_known and estimate.run.readings):
            speed_rpm = judgement.roughest_rpm if estimate.run.is_whole else self._speed_rpm
            if estimate.is_flexible and not estimate.run.is_whole:
                # A ramp may have ended where the rotor could not stay.
                fit, lower_rpm = estimate.follow(is_thorough=True), speed_rpm * 0.98 ** np.arange(30)
                levels = np.abs(fit.response(fit.best, lower_rpm)).max(axis=(1, 2))
                speed_rpm = float(lower_rpm[levels <= max(self._gauge.comfort, levels.min())][0])
            yield from self.slow_to(speed_rpm)
            examine_s = self._recipe.limits.examine_s
            # At a plain speed the reading is there already, and need not be as sure again.
            look = self._gauge.read(speed_rpm, self._gauge.ceiling, examine_s=examine_s)
            reading = yield from (self._read(speed_rpm, examine_s) if estimate.is_flexible else look)
            self.warning = reading.warning if reading else self.warning
            if reading and reading.complaint:
                raise CannotBalance(f"this is not unbalance: {reading.complaint}")

    def _read(self, speed_rpm: float, examine_s: float | None = None) -> Steps[Reading | None]:
        estimate = self._estimate
        # A mode settles in 1 / (2 pi damping) revolutions, and each half of the window must be that long.
        slow = [1 / (np.pi * mode.damping) for mode in estimate.modes if abs(speed_rpm / mode.rpm - 1) < 0.05]
        reading = yield from self._gauge.read(speed_rpm, self._needed_sigma, round(max([16, *slow])), examine_s)
        self._speed_rpm = speed_rpm if reading else BackedOff.RETREAT * self._gauge.blocked_rpm
        estimate.run.readings += [reading] if reading else []
        return reading

    def _ramp(self, speed_rpm: float) -> Steps[Track]:
        run, self._speed_rpm = self._estimate.run, speed_rpm
        track = yield from self._gauge.ramp(speed_rpm)
        if len(track.rows):
            run.track = run.track.then(track) if run.track else track
        return track
