"""Each channel's bias and noise at rest, against what the recipes will ask of it."""

import math
from collections.abc import Iterator

import numpy as np

from heavyspot.arrays import Reals
from heavyspot.balancing.units import conversion
from heavyspot.config.recipe import Recipe
from heavyspot.config.stand import Channel
from heavyspot.doctor.context import CheckContext, Recorder
from heavyspot.drivers.findings import Check, Finding

CHANNEL = Check("channel")

# Peaks, as shares of the trip level.
_NOISY, _TOO_NOISY, _HUMMING = 0.1, 0.2, 0.02
_UNCERTAIN = 0.1
_MAINS_HZ = (50, 60)
_QUIETEN = "Stop machines nearby, shield the cable, quieten the sensor's supply, and filter at the converter"
_WIRING = "Check the sensor, its supply and its cable, and the channel's input"


def check_channel(context: CheckContext, recorder: Recorder, row: int, why_not: str | None) -> Iterator[Finding]:
    channel = context.stand.channel[row]
    if why_not:
        yield CHANNEL.skipped(f"{channel.name}, since {why_not}")
        return
    times_s, volts = recorder.channel(row)
    bias_v, noise = float(volts.mean()), round(float(volts.std() / abs(channel.volts_per_unit)), 9)
    values: dict[str, float | str] = {"name": channel.name, "bias_v": bias_v, "noise_rms": noise}
    values["unit"] = channel.unit
    bias = f"{bias_v:.3f} {context.stand.adc.sample_unit}"
    text = f"{channel.name} sits at {bias}, with {noise:.3g} {channel.unit} rms of noise"
    if recorder.has_clipped(row):
        remedy = context.stand.adc.range_remedy or _WIRING
        yield CHANNEL.fault("clipping", f"{text}, and reaches the end of the converter's range", remedy, **values)
    elif channel.bias_v and not channel.bias_v[0] <= bias_v <= channel.bias_v[1]:
        yield CHANNEL.fault("channel-dead", f"{text}: outside its bias_v", _WIRING, **values)
    elif len(np.unique(volts)) <= 2 or noise < channel.least_rms / 10:
        yield CHANNEL.fault("channel-dead", f"{text}: too still for a live sensor", _WIRING, **values)
    else:
        troubles = list(_troubles(context, channel, times_s, volts))
        for is_fault, code, trouble, remedy in troubles:
            yield (CHANNEL.fault if is_fault else CHANNEL.warning)(code, f"{text}: {trouble}", remedy, **values)
        if not troubles:
            yield CHANNEL.ok("channel", text, **values)


def _troubles(
    context: CheckContext, channel: Channel, times_s: Reals, volts: Reals
) -> Iterator[tuple[bool, str, str, str]]:
    """Whether each is a fault, its code, what it is, and its remedy."""
    adc, bias_v, noise_v = context.stand.adc, float(volts.mean()), float(volts.std())
    if not (channel.least_rms or channel.bias_v):
        least_rms = noise_v / abs(channel.volts_per_unit) / 3
        remedy = f"Set least_rms = {least_rms:.2g}, or bias_v = [{bias_v - 0.3:.2f}, {bias_v + 0.3:.2f}]"
        yield False, "channel-unwatched", "if its sensor died, that might go unseen", remedy
    recipes = [
        recipe
        for recipe in context.setup.recipes.values()
        if any(probe.name.casefold() == channel.name.casefold() for probe in recipe.probe)
    ]
    if not recipes:
        return
    trips_v = [_volts(recipe.limits.trip, recipe, channel) for recipe in recipes]
    tolerance_v = min(_volts(recipe.tolerance.vibration or math.inf, recipe, channel) for recipe in recipes)
    middle_v = sum(adc.range_v()) / 2
    if (room_v := adc.half_range_v - abs(bias_v - middle_v)) < max(trips_v):
        unit = adc.sample_unit
        trouble = f"it has ±{room_v:.2f} {unit} of room, and the trip level is ±{max(trips_v):.2f} {unit}"
        yield (
            False,
            "channel-headroom",
            trouble,
            adc.range_remedy or f"Bias it to {middle_v:g} V, or lower its gain",
        )
    share = math.sqrt(2) * noise_v / min(trips_v)
    hum_v, mains_hz = max((_amplitude(times_s, volts - bias_v, hz), hz) for hz in _MAINS_HZ)
    if hum_v > max(noise_v, min(_HUMMING * min(trips_v), tolerance_v)):
        trouble = f"most of it is {mains_hz} Hz hum, which reads as unbalance near {60 * mains_hz} rpm"
        remedy = "Earth the cable's shield at one end only, and lead it away from mains and motor cables"
        yield share > _TOO_NOISY, "mains-hum", trouble, remedy
    elif share > _NOISY:
        yield share > _TOO_NOISY, "channel-noisy", f"its peaks are {share:.0%} of the trip level", _QUIETEN
    elif (share := noise_v * math.sqrt(2 * float(np.ptp(times_s)) / len(volts)) / tolerance_v) > _UNCERTAIN:
        yield False, "channel-noisy", f"a second's reading is uncertain by {share:.0%} of the tolerance", _QUIETEN


def _volts(vibration: float, recipe: Recipe, channel: Channel) -> float:
    scale = conversion(recipe.vibration_unit, channel.unit, recipe.speeds.top_rpm)
    return vibration * abs(scale * channel.volts_per_unit)


def _amplitude(times_s: Reals, swing: Reals, frequency_hz: float) -> float:
    return float(2 * abs(np.mean(swing * np.exp(2j * np.pi * frequency_hz * (times_s - times_s[0])))))
