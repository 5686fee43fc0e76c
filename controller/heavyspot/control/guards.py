"""The conditions under which a turning rotor must be stopped, judged from its signals alone."""

import numpy as np

from heavyspot.config.recipe import Recipe
from heavyspot.config.stand import Stand
from heavyspot.control.signal_window import SignalWindow
from heavyspot.errors import MachineFault

_START_TIMEOUT_S = 5.0
_LOST_AFTER_REVOLUTIONS = 3.5
_LOST_AFTER_S = 0.1
_PULSES_TO_LOCK = 6
_HAND_PACE = 0.2
"""Of the top speed. A push can turn a rotor this fast, and one that a person drives may stop, unasked, from it."""


def erratic_tach(cause: str) -> MachineFault:
    return MachineFault(
        "tach-erratic",
        f"The tach cannot be followed: {cause}",
        "Leave one clean mark, shade and stiffen the pickup, and check its cable",
    )


def lost_tach(cause: str, stand: Stand, signals: SignalWindow) -> MachineFault:
    if trouble := signals.tach.trouble():
        return erratic_tach(trouble)
    motor = "the drive belt" if stand.drive.is_automatic else "that the motor was left on"
    return MachineFault("tach-lost", cause, f"Check the pickup, its cable, the mark and {motor}")


class Guards:
    def __init__(self, stand: Stand, recipe: Recipe, signals: SignalWindow) -> None:
        self._stand, self._recipe, self._signals = stand, recipe, signals
        self.started_s = self._judged_edge_s = 0.0
        self.level = 0.0
        """The largest overall vibration at any probe just now, runout included."""
        self.curable_level = 0.0
        """The same, but for vibration that is mostly not at the 1x. Slowing and balancing would not help that."""

    def begin_spin(self) -> None:
        self.started_s, self.level, self.curable_level = self._signals.now_s, 0.0, 0.0
        self._signals.channel_watch.begin_spin()

    def check_limits(self) -> None:
        """Speed and vibration over the revolutions that have just ended, whatever the drive was last told."""
        signals, recipe = self._signals, self._recipe
        edges_s = signals.edges_since(self.started_s)
        if len(edges_s) < 2 or edges_s[-1] == self._judged_edge_s:
            return
        self._judged_edge_s = edges_s[-1]
        self._check_clipping()
        if (speed_rpm := signals.speed_rpm()) > recipe.overspeed_rpm:
            raise MachineFault(
                "overspeed",
                f"The tach shows {speed_rpm:.0f} rpm, over the limit of {recipe.overspeed_rpm:.0f}",
                "Check the drive, its rpm_per_count, and that the rotor has one mark",
            )
        self._check_vibration(edges_s, f"at {speed_rpm:.0f} rpm")

    def check_driven(self) -> None:
        """While the drive is meant to be turning the rotor, the tach and the channels must show that."""
        signals, is_automatic = self._signals, self._stand.drive.is_automatic
        self._check_clipping()
        edges_s = [edge_s for edge_s in signals.tach_s[-2:] if edge_s > self.started_s]
        if len(edges_s) < 2:
            if is_automatic:
                self._check_start()
            return
        signals.channel_watch.check(signals.latest, signals.tach_s)
        if signals.now_s - edges_s[1] > max(_LOST_AFTER_REVOLUTIONS * (edges_s[1] - edges_s[0]), _LOST_AFTER_S):
            if not is_automatic and not self.has_outrun_a_hand(self.started_s):
                self.begin_spin()
                return
            raise lost_tach(f"The tach pulses stopped at {signals.speed_rpm():.0f} rpm", self._stand, signals)

    def check_still(self, since_s: float) -> None:
        """While the placer works. One pulse may be the placer indexing the rotor; two close together are not."""
        teeth = self._stand.tach.teeth
        pulses_s = [pulse_s for pulse_s in self._signals.tach.pulses_s if pulse_s >= since_s][-min(teeth, 11) - 1 :]
        turns = (len(pulses_s) - 1) / teeth
        if len(pulses_s) > min(teeth, 11) and pulses_s[-1] - pulses_s[0] < turns * min(
            self._stand.tach.standstill_s, 1
        ):
            raise MachineFault(
                "rotor-turning",
                "The rotor turned while the tool was at work",
                "Check the drive and the brake",
            )

    def has_outrun_a_hand(self, since_s: float) -> bool:
        """Whether the rotor, as last seen since then, was turning faster than a push would make it."""
        is_seen = len(self._signals.edges_since(since_s)) > 1
        return is_seen and self._signals.speed_rpm() > _HAND_PACE * self._recipe.speeds.top_rpm

    def _check_start(self) -> None:
        """The drive has been started, and the tach has not yet shown a rhythm."""
        signals = self._signals
        # A very slow rotor needs longer than the timeout to show its rhythm, so its first few pulses count.
        pulses_s = [pulse_s for pulse_s in signals.tach.pulses_s if pulse_s > self.started_s]
        last_s = pulses_s[-1] if 0 < len(pulses_s) < _PULSES_TO_LOCK else self.started_s
        if signals.now_s - last_s > _START_TIMEOUT_S:
            raise lost_tach("No tach pulses have come since the drive was started", self._stand, signals)
        if not 0 < len(pulses_s) < _PULSES_TO_LOCK:
            # With a dead tach the rotor may be at any speed by now. An overall level needs no true speed.
            edges_s = np.arange(signals.now_s, self.started_s, -60 / self._recipe.speeds.top_rpm)[::-1]
            if len(edges_s) > 1:
                self._check_vibration(edges_s.tolist(), "with no speed on the tach")

    def _check_clipping(self) -> None:
        if clipped := self._signals.clipped_probes():
            raise MachineFault(
                "clipping",
                f"Probe {clipped[0]} has reached the end of the converter's range",
                "Check the rotor, the probe's gap and its cable",
            )

    def _check_vibration(self, edges_s: list[float], when: str) -> None:
        recipe, (first, levels) = self._recipe, self._signals.level(edges_s)
        self.curable_level = float(np.where(2 * first > levels, levels, first).max())
        self.level = float(levels.max())
        if self.level > recipe.limits.trip:
            remedy = "Inspect the rotor and its weights before it is run again"
            if recipe.is_rigid and 0 < self._signals.speed_rpm() < 0.9 * recipe.speeds.top_rpm:
                remedy += ". If its supports resonate there, balance it below that speed first, or lower trial_g_mm"
            raise MachineFault(
                "vibration",
                f"Probe {recipe.probe[int(levels.argmax())].name} shows {self.level:.3g} {recipe.vibration_unit} "
                f"{when}, over the trip level of {recipe.limits.trip:g}",
                remedy,
            )
