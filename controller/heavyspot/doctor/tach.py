"""Judges the tach by its raw pulses, before anything has repaired them."""

from collections.abc import Iterator

import numpy as np

from heavyspot.arrays import Flags, Reals
from heavyspot.drivers.device import TachDevice
from heavyspot.drivers.findings import Check, Finding

TACH = Check("tach")
LEAST_PULSES = 12

# These are shares of the usual gap between pulses.
_BOUNCE = 0.03
_NARROWEST_MARK, _WIDEST_MARK = 1 / 360, 0.2
_MOST_GLITCH_US = 100
_STEADY = 0.15
_MOST_JITTER_DEG = 0.5
_NEIGHBOURS = 7


def is_turning(pulses_s: Reals) -> bool:
    """Stray pulses have no rhythm."""
    if len(pulses_s) < 4:
        return False
    gaps_s = np.diff(pulses_s[~_bounces(pulses_s)])
    return len(gaps_s) > 2 and bool(np.mean(np.abs(np.diff(np.log(gaps_s))) < _STEADY) >= 0.7)


def check_at_rest(pulses_s: Reals, duration_s: float, is_automatic: bool) -> Finding:
    if not pulses_s.size:
        return TACH.ok("tach-quiet", f"No pulse in {duration_s:g} s at rest")
    if is_turning(pulses_s):
        said = TACH.fault if is_automatic else TACH.warning
        return said(
            "rotor-turning",
            f"{(len(pulses_s) - 1) / np.ptp(pulses_s):.3g} even pulses come each second",
            "Stop the rotor. If it is at rest, the pickup sees a flickering lamp or the mains: shade or shield it",
        )
    return TACH.fault(
        "tach-phantoms",
        f"Pulses came with the rotor at rest: {len(pulses_s)} in {duration_s:g} s",
        "Keep the rotor still, and its mark away from the pickup. Set tach.pull, raise tach.glitch_us, "
        "and shield the cable",
    )


def check_turning(pulses_s: Reals, settings: TachDevice) -> Iterator[Finding]:
    """The speed may change smoothly, as a coasting rotor's does."""
    bounces = _bounces(pulses_s, _WIDEST_MARK)
    # A trailing edge keeps its place in the turn, and stray pulses do not.
    places = _delays_s(pulses_s, bounces) / _usual_gap_s(pulses_s)
    places = places[places > _BOUNCE]
    if places.size < 4 or np.median(np.abs(places / np.median(places) - 1)) > _STEADY:
        bounces = _bounces(pulses_s)
    leading_s = pulses_s[~bounces]
    if np.count_nonzero(bounces) >= 0.2 * len(leading_s):
        yield _judge_bounce(_delays_s(pulses_s, bounces), _usual_gap_s(leading_s), settings)
    gaps_s = np.diff(leading_s)
    if settings.teeth > 1:
        marks = np.flatnonzero(gaps_s[1:] > 1.5 * gaps_s[:-1]) + 2
        teeth = int(np.median(np.diff(marks))) + 1 if len(marks) > 1 else 0
        if teeth != settings.teeth:
            seen = f"has {teeth} places, and tach.teeth is {settings.teeth}" if teeth else "shows no missing tooth"
            yield TACH.fault("tach-teeth", f"The wheel {seen}", "Count its teeth, with the missing one")
            return
        gaps_s = np.diff(leading_s[marks])
    if len(gaps_s) < _NEIGHBOURS:
        yield TACH.fault("tach-erratic", "Too few turns were seen to judge by", "Keep the rotor turning for longer")
    else:
        yield _judge_turns(gaps_s)


def once_a_turn(pulses_s: Reals, settings: TachDevice) -> Reals:
    """Of pulses that `check_turning` found sound."""
    return pulses_s[~_bounces(pulses_s)][:: max(settings.teeth - 1, 1)]


def _usual_gap_s(pulses_s: Reals) -> float:
    """The gap that half of the time is spent in, which bounce hardly moves, however much there is."""
    ordered_s = np.sort(np.diff(pulses_s))
    return float(ordered_s[np.searchsorted(np.cumsum(ordered_s), ordered_s.sum() / 2)])


def _bounces(pulses_s: Reals, within: float = _BOUNCE) -> Flags:
    return np.diff(pulses_s, prepend=-np.inf) <= within * _usual_gap_s(pulses_s)


def _delays_s(pulses_s: Reals, bounces: Flags) -> Reals:
    """From its leading edge to each bounce."""
    return np.asarray(pulses_s - pulses_s[~bounces][np.cumsum(~bounces) - 1])[bounces]


def _judge_bounce(delays_s: Reals, gap_s: float, settings: TachDevice) -> Finding:
    """A glitch filter erases any pulse shorter than itself, so it must stay under the mark's own pulse."""
    longest_us, remedy = 1e6 * float(delays_s.max()), "Give the pickup a Schmitt trigger"
    if not (late_s := delays_s[delays_s > _NARROWEST_MARK * gap_s]).size:
        remedy += f", or set tach.glitch_us = {max(round(1.5 * longest_us, -1), 10):.0f}"
        remedy += ", if that is under half of a pulse's length at the top speed"
        return TACH.fault(
            "tach-bounce", f"Edges bounce for up to {longest_us:.0f} µs", remedy, bounce_us=longest_us
        )
    pulse_us = 1e6 * float(late_s.min())
    # A filter that only counts from the leading edge cannot reach the trailing one at every speed.
    glitch_us, filter_us = min(int(pulse_us / 4), _MOST_GLITCH_US), settings.glitch_filter_us()
    if filter_us is not None and glitch_us > filter_us:
        remedy += f", or set tach.glitch_us = {glitch_us}"
        remedy += f", which suits this mark up to {pulse_us / (2 * glitch_us):.0f} times this speed"
    text = f"False edges come {pulse_us:.0f} µs or more into the mark's pulse, as when its trailing edge chatters"
    return TACH.fault("tach-bounce", text, f"{remedy}. See that the mark is in one piece", bounce_us=longest_us)


def _judge_turns(gaps_s: Reals) -> Finding:
    changes = np.diff(np.log(gaps_s))
    if np.median(np.abs(changes)) > _STEADY / 2 and np.median(np.abs(changes[1:] + changes[:-1])) < _STEADY / 4:
        return TACH.fault(
            "tach-two-marks",
            "Long and short gaps alternate, so the rotor shows two marks",
            "Cover the keyway or bright spot that makes the second, or lower the pickup's sensitivity",
        )
    around = np.lib.stride_tricks.sliding_window_view(np.pad(gaps_s, _NEIGHBOURS // 2, "reflect"), _NEIGHBOURS)
    ratios = gaps_s / np.median(around, axis=1)
    turns = round(float(ratios.sum()))
    if (early := np.count_nonzero(ratios < 0.6)) > 0:
        return TACH.fault(
            "tach-phantoms",
            f"{early} pulses in {turns} turns came too soon",
            "Shade the pickup, and shield its cable and lead it away from the motor's",
        )
    if missing := int(np.round(ratios[ratios > 1.7] - 1).sum()):
        return TACH.fault(
            "tach-misses",
            f"{missing} of {turns} pulses are missing",
            "Renew or widen the mark, bring the pickup closer, and keep tach.glitch_us well under a pulse's length",
        )
    # A third difference of the times takes out steady acceleration, and has 20 times an edge's variance.
    jitter_deg = float(360 * 1.4826 * np.median(np.abs(np.diff(changes))) / np.sqrt(20))
    speed_rpm = float(60 / np.median(gaps_s))
    text = f"{turns} turns at {speed_rpm:.0f} rpm, one pulse each, with {jitter_deg:.2f}° rms of jitter"
    if jitter_deg > _MOST_JITTER_DEG:
        remedy = "Stiffen the pickup's mount, give the mark a sharp edge, and try the other tach.edge"
        return TACH.warning("tach-jitter", text, remedy, speed_rpm=speed_rpm, jitter_deg=jitter_deg)
    return TACH.ok("tach", text, speed_rpm=speed_rpm, jitter_deg=jitter_deg)
