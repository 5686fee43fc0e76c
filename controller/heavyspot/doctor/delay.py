"""The delay between the tach's clock and the samples, from edges that both the edge source and an input see."""

import re
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Self

import numpy as np

from heavyspot.arrays import Reals
from heavyspot.config.stand import Channel, Stand
from heavyspot.doctor.context import CheckContext, Recorder
from heavyspot.drivers.device import GpioTach
from heavyspot.drivers.findings import Check, Finding
from heavyspot.errors import InputError

DELAY = Check("delay")

_RESERVED_GPIOS = {0, 1, 7, 8, 9, 10, 11, 14, 15}
"""The HAT's EEPROM, SPI0 and the UART."""
_WAVE_S = 4.0
_LONGEST_GLITCH_US = 2000
_WINDOW_S = 4.5e-3
_LEAST_SWING_V = 0.3
_LEAST_SAMPLES = 8
_STAMP_US = 5.0
_NOTICEABLE_DEG, _TOO_MUCH_DEG = 0.2, 1.0


@dataclass(frozen=True)
class Jumper:
    gpio: int
    input: int

    @classmethod
    def parse(cls, text: str) -> Self:
        if not (found := re.fullmatch(r"\s*(?:gpio ?)?(\d{1,2})\s*[:,]\s*(\d)\s*", text, re.IGNORECASE | re.ASCII)):
            raise InputError(f"--jumper: {text!r:.40} is not GPIO:INPUT, such as 24:3")
        return cls(int(found[1]), int(found[2]))

    def require_fit(self, stand: Stand, will_spin: bool) -> None:
        adc = stand.adc
        if not isinstance(stand.tach, GpioTach):
            raise InputError("--jumper: this stand's tach is not on a GPIO pin")
        if adc.sample_unit != "V":
            raise InputError(f"--jumper: the {adc.driver.upper()} has no input for a wire")
        if self.input >= adc.inputs:
            raise InputError(f"--jumper: the {adc.driver.upper()}'s inputs are 0 to {adc.inputs - 1}")
        if will_spin and any(channel.input == self.input for channel in stand.channel):
            raise InputError(f"--jumper: input {self.input} is a channel's, and a spin needs every channel")
        if self.gpio == stand.tach.gpio:
            if not will_spin:
                raise InputError("--jumper: the tach's own pin has edges only with --spin")
        elif stand.permit and self.gpio == stand.permit.gpio:
            raise InputError(
                f"--jumper: GPIO {self.gpio} is the run permit, and pulses on it would enable the drive"
            )
        elif not stand.tach.sees_pins_in_use:
            raise InputError(
                f"--jumper: {stand.tach.driver} cannot time a pin that it drives. Wire the tach's own pin to the "
                f"input, and give --jumper {stand.tach.gpio}:{self.input} --spin"
            )
        elif self.gpio > 27 or self.gpio in {*_RESERVED_GPIOS, *stand.pins().values()}:
            raise InputError(f"--jumper: GPIO {self.gpio} is not a spare pin of the header")

    def added_to(self, stand: Stand) -> Stand:
        """With the jumper's input as the last channel, and no gain that a step would outrun."""
        channel = Channel(name="(jumper)", input=self.input, unit="g", volts_per_unit=1)
        return stand.model_copy(update={"channel": [*stand.channel, channel], "adc": stand.adc.at_fixed_gain()})


def check_with_wave(context: CheckContext, jumper: Jumper) -> Iterator[Finding]:
    """The pin takes the tach's place, so its edges go the tach's whole way, through the glitch filter too."""
    assert isinstance(context.stand.tach, GpioTach)
    glitch_us = min(context.stand.tach.glitch_us, _LONGEST_GLITCH_US)
    tach = context.stand.tach.model_copy(
        update={"gpio": jumper.gpio, "edge": "falling", "pull": "none", "glitch_us": glitch_us}
    )
    stand = jumper.added_to(context.stand.model_copy(update={"tach": tach, "channel": []}))
    with (
        context.stand.tach.square_wave(jumper.gpio, context) as move_the_edge,
        closing(Recorder(context.acquire(stand))) as recorder,
    ):
        # Acquisition makes the pin an input as it starts.
        recorder.listen(0, context.heed_abort)
        recorder.listen(_WAVE_S, move_the_edge)
    yield judge_delay(context, jumper, recorder, np.array(recorder.pulses_s), is_rising=False)


def judge_delay(
    context: CheckContext, jumper: Jumper, recorder: Recorder, edges_s: Reals, *, is_rising: bool
) -> Finding:
    """The jumper is the recorder's last channel."""
    adc, (times_s, volts) = context.stand.adc, recorder.channel(-1)
    if adc.jumper_remedy and recorder.has_clipped(-1):
        return DELAY.fault("jumper", f"Input {jumper.input} clips", adc.jumper_remedy)
    step = find_step(times_s, volts if is_rising else -volts, edges_s)
    if step is None:
        text = f"Input {jumper.input} does not follow GPIO {jumper.gpio} within {1e3 * _WINDOW_S:g} ms"
        return DELAY.fault("jumper", text, "Check the jumper, and that the pin is given by its Broadcom number")
    delay_us, uncertainty_us = 1e6 * step[0], 1e6 * step[1] + _STAMP_US
    deg_per_us, setting_us = 6e-6 * context.top_rpm, round(adc.delay_us + delay_us)
    error_deg = deg_per_us * abs(delay_us)
    values = {"delay_us": delay_us, "uncertainty_us": uncertainty_us, "setting_us": setting_us}
    text = (
        f"Samples lag the tach's clock by {round(delay_us)} ± {uncertainty_us:.0f} µs "
        f"with adc.delay_us = {adc.delay_us:g}: {error_deg:.2f}° at {context.top_rpm:g} rpm"
    )
    if abs(delay_us) > uncertainty_us and error_deg > _NOTICEABLE_DEG:
        remedy = f"Set delay_us = {setting_us} under [adc], and measure any stored coefficients again"
        return (DELAY.fault if error_deg > _TOO_MUCH_DEG else DELAY.warning)("sample-delay", text, remedy, **values)
    if deg_per_us * uncertainty_us > _TOO_MUCH_DEG:
        remedy = "That is too rough to tell. Lighten the Pi's load; on the tach's pin, try another --rpm"
        return DELAY.warning("delay-unsure", text, remedy, **values)
    return DELAY.ok("delay", text, **values)


def find_step(times_s: Reals, volts: Reals, edges_s: Reals) -> tuple[float, float] | None:
    """How long after these edges the signal rises through half its swing, and its uncertainty.

    Samples around all the edges are laid over one another, which resolves far less than a sample period.
    """
    if len(edges_s) < _LEAST_SAMPLES:
        return None
    nearest = np.searchsorted((edges_s[1:] + edges_s[:-1]) / 2, times_s)
    offsets_s = times_s - edges_s[nearest]
    near = np.flatnonzero(np.abs(offsets_s) < _WINDOW_S)
    near = near[offsets_s[near].argsort()]
    if len(near) < 4 * _LEAST_SAMPLES:
        return None
    offsets_s, (low_v, high_v) = offsets_s[near], np.quantile(volts[near], (0.01, 0.99))
    # The pulse may end inside the window, so it is found as the stretch where high samples lead by the most.
    lead = np.concatenate(([0], np.cumsum(np.where(volts[near] > (low_v + high_v) / 2, 1, -1))))
    end = int(np.argmax(lead - np.minimum.accumulate(lead)))
    start = int(np.argmin(lead[: end + 1]))
    is_clean = -lead[start] >= 0.8 * start and lead[end] - lead[start] >= 0.8 * (end - start)
    if high_v - low_v < _LEAST_SWING_V or min(start, end - start) < _LEAST_SAMPLES or not is_clean:
        return None
    # Jitter mixes high and low samples about the step. Every split that is nearly as good is allowed for.
    splits = np.flatnonzero(lead[: end + 1] <= lead[start] + 1)
    first_s, last_s = offsets_s[splits[0]], offsets_s[splits[-1] - 1]
    return float(first_s + last_s) / 2, float(last_s - first_s) / 2
