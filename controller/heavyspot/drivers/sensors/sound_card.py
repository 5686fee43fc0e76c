"""A sound card, with the tach on one of its inputs, so that both are on the card's clock."""

import math
import re
from collections import deque
from collections.abc import Iterator
from contextlib import closing
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from heavyspot.arrays import Integers, Reals
from heavyspot.drivers.device import SensorDevice, TachDevice
from heavyspot.drivers.findings import ADC, Finding
from heavyspot.drivers.roles import Block, Samples
from heavyspot.drivers.sound import SoundInput
from heavyspot.drivers.tach.slope import SlopeTrigger
from heavyspot.drivers.transports import Transports
from heavyspot.errors import MachineFault
from heavyspot.schema import Number, PathText, Whole

if TYPE_CHECKING:
    from heavyspot.config.stand import Stand
    from heavyspot.doctor.context import CheckContext, Recorder
    from heavyspot.doctor.host import Host

_KEPT_HZ = 6000
"""The sensors' samples are averaged down to about this rate."""
_BLOCK_S = 0.04
_CLIPPED = 0.98
_LEAK_HZ = 0.2
"""The coupling is undone down to about here. Any lower, and the card's own offset would grow without end."""
_MOST_LOSSES, _FORGIVEN_A_BLOCK = 4, 0.1
_LONGEST_BRIDGE_S = 0.25
_LISTEN_S = 2.0
_MIXER = "in `alsamixer` (F6 chooses the card, F4 shows its inputs)"
_NO_AUTOMATIC_GAIN = f"Switch off automatic gain and noise suppression, on the card and {_MIXER}"


class SoundTach(TachDevice):
    input: Annotated[Whole, Field(ge=0, le=7)] | None = None
    """None is the one after the last sensor's."""
    least_step: Annotated[Number, Field(ge=0.002, le=1)] = 0.03
    """Of the card's full scale."""
    parts = (
        "An optical or Hall tach module with a digital output, and a supply for it",
        "Resistors of 10 kΩ and 1 kΩ, to divide the tach's output",
    )
    starter = """\
# The tach is on the input after the last sensor's, unless you give `input`. Left is 0, and right is 1.
edge = "rising"             # the mark's leading edge, where angles start
standstill_s = 3            # this long with no pulse means at rest"""

    def wiring(self) -> list[str]:
        socket = "input after the last sensor's" if self.input is None else _socket(self.input)
        return [
            f"Tach output, through 10 kΩ, to the sound card's {socket}",
            "1 kΩ from that input to the sound card's ground",
            "Tach ground to the sound card's ground",
        ]

    def input_on(self, stand: "Stand") -> int:
        return 1 + max(channel.input for channel in stand.channel) if self.input is None else self.input

    def require_fit(self, stand: "Stand") -> None:
        if self.input_on(stand) >= SoundCard.inputs:
            raise ValueError("the last input has a sensor, so give the tach's as tach.input")
        if not isinstance(stand.adc, SoundCard):
            raise ValueError('a tach on a sound card needs adc.driver = "sound-card"')
        for channel in stand.channel:
            if channel.input == self.input:
                raise ValueError(
                    f"tach.input is also the input of channel {channel.name!r}. A stereo card takes one sensor"
                )


class SoundCard(SensorDevice):
    device: PathText = "default"
    rate_hz: Annotated[Whole, Field(ge=16_000, le=192_000)] = 48_000
    full_scale_v: Annotated[Number, Field(ge=0.001, le=100)] = 1.0
    coupling_hz: Annotated[Number, Field(ge=0, le=100)] = 0.0
    inverted: bool = False
    usual_sensors = 1
    jumper_remedy = "A sound card needs no jumper: its tach and its sensors have the same delay"
    parts = (
        "A sound card with a line input: stereo for one plane, or three or more inputs for two planes",
        "An analogue accelerometer or a velocity pickup for each plane, with a shielded cable",
    )
    starter = """\
device = "default"          # CHECK: a part of the card's name. The doctor lists the names
full_scale_v = 1.0          # CHECK: the peak voltage at which an input clips, at the gain that you have set
coupling_hz = 0             # CHECK: the corner of its AC coupling. `doctor --spin` measures it
inverted = false            # CHECK: it turns its inputs upside down. `doctor --spin` tells you"""

    @classmethod
    def detected(cls, host: "Host") -> str | None:
        names = re.findall(r"(?m)^\d+-\d+: ([^:\n]*?) *:.*capture \d", host.text("/proc/asound/pcm"))
        return f"sound inputs: {', '.join(dict.fromkeys(names))}" if names else None

    def wiring(self) -> list[str]:
        return [
            "Each sensor's output to the sound card's input that its [[channel]] gives. Left is 0, and right is 1",
            "Each sensor's ground and shield to the sound card's ground",
        ]

    @property
    def averaged(self) -> int:
        """So many of the card's samples make one."""
        return self.rate_hz // _KEPT_HZ

    def samples_a_second(self, channels: int) -> float:
        return self.rate_hz / self.averaged

    def range_v(self) -> tuple[float, float]:
        return -self.full_scale_v, self.full_scale_v

    def response(self, frequency_hz: float) -> float:
        cycles = frequency_hz / self.rate_hz
        return float(np.sinc(self.averaged * cycles) / np.sinc(cycles))

    def addresses(self) -> set[str]:
        return {f"sound card {self.device.casefold()}"}

    def require_fit(self, stand: "Stand") -> None:
        if not isinstance(stand.tach, SoundTach):
            raise ValueError('a sound card needs the tach on one of its inputs: set tach.driver = "sound-card"')

    def open(self, stand: "Stand", transports: Transports) -> "SoundAcquisition":
        return SoundAcquisition(self, stand, transports)

    def inputs_used(self, stand: "Stand") -> int:
        return 1 + max(_tach_input(stand), *(channel.input for channel in stand.channel))

    def open_input(self, stand: "Stand", transports: Transports) -> SoundInput:
        inputs = self.inputs_used(stand)
        frames = self.averaged * round(_BLOCK_S * self.samples_a_second(inputs))
        return transports.sound(self.device, self.rate_hz, inputs, frames)

    def check(self, context: "CheckContext") -> Iterator[Finding]:
        blocks: list[Reals] = []
        with closing(self.open_input(context.stand, context.transports)) as card:
            while len(blocks) < _LISTEN_S / _BLOCK_S:
                context.heed_abort()
                blocks.append(card.read()[0])
        # A card often begins with silence, or with a thump.
        found = list(_faults_at_rest(context.stand, self, np.hstack(blocks[len(blocks) // 4 :])))
        yield from found or [ADC.ok("sound-card", f"The sound card {self.device!r} records on each input")]

    def spare_inputs(self, stand: "Stand") -> list[int]:
        return [_tach_input(stand)]

    def check_spin(self, stand: "Stand", recorder: "Recorder") -> Iterator[Finding]:
        row, least_v = len(stand.channel), _tach(stand).least_step * self.full_scale_v
        times_s, volts = recorder.channel(row)
        if len(places := _steps(volts, least_v)) < 8:
            for index, channel in enumerate(stand.channel):
                if len(_steps(recorder.channel(index)[1], least_v)) >= 8:
                    yield _swapped(stand, f"The tach's pulses are on input {channel.input}", is_sure=True)
            return
        heights_v = volts[places + 2] - volts[places - 2]
        is_leading = (heights_v > 0) == (_tach(stand).edge == "rising")
        gaps_s = np.diff(times_s[places])
        sizes_v = np.abs(heights_v)
        if np.median(sizes_v[:3]) > 1.25 * np.median(sizes_v[len(sizes_v) // 2 :]):
            text = "The tach's pulses shrink after the first few, so the card changes its gain"
            yield ADC.fault("automatic-gain", text, _NO_AUTOMATIC_GAIN)
        elif recorder.has_clipped(row):
            text = "The tach's pulses clip, and may leak into the sensors' inputs"
            yield ADC.warning("tach-clipping", text, "Divide the tach's output further, or lower that input's gain")
        else:
            yield self._judge_coupling(volts, places)
        if gaps_s[is_leading[:-1]].sum() > 0.6 * gaps_s.sum():
            yield ADC.warning(
                "tach-inverted",
                "The pulses are upside down, so angles start at the end of the mark",
                "If the tach's output goes the way that tach.edge says at the mark, the card inverts: set "
                f"adc.inverted = {str(not self.inverted).lower()}. If not, change tach.edge",
            )

    def _judge_coupling(self, volts: Reals, steps: Integers) -> Finding:
        """Between its edges the tach's output is flat, so all that changes there is the coupling's decay."""
        is_flat = np.ones(len(volts) - 1, bool)
        is_flat[(steps[:, None] + np.arange(-4, 5)).clip(0, len(is_flat) - 1)] = False
        slope = np.polyfit((volts[1:] + volts[:-1])[is_flat] / 2, np.diff(volts)[is_flat], 1)[0]
        corner_hz = max(float(-slope * self.samples_a_second(1) / math.tau), 0.0)
        text = f"The card's AC coupling has its corner at {corner_hz:.1f} Hz"
        if abs(corner_hz - self.coupling_hz) <= max(0.1 * corner_hz, 0.5):
            return ADC.ok("coupling", text, coupling_hz=corner_hz)
        text += f", and adc.coupling_hz is {self.coupling_hz:g}, so slow vibration is read wrongly"
        return ADC.warning("coupling", text, f"Set adc.coupling_hz = {corner_hz:.1f}", coupling_hz=corner_hz)


class SoundAcquisition:
    """Its clock is the count of samples. The card does not say how many it lost, so the tach bridges a gap."""

    def __init__(self, settings: SoundCard, stand: "Stand", transports: Transports) -> None:
        from scipy.signal import bilinear, lfilter

        self._settings, self._tach, self._lfilter = settings, _tach(stand), lfilter
        self._inputs = np.array([channel.input for channel in stand.channel])
        self._tach_input = _tach_input(stand)
        self._trigger = SlopeTrigger(settings.rate_hz, self._tach.least_step)
        # The coupling is s / (s + corner). Adding corner / s times the signal undoes it.
        leak = math.tau * _LEAK_HZ
        integral = [math.tau, 0], [1, 2 * leak, leak**2]
        self._integral = bilinear(*integral, settings.samples_a_second(len(self._inputs)))
        self._corners_hz = np.where(self._inputs == self._tach_input, 0, settings.coupling_hz)[:, None]
        self._state = np.zeros((len(self._inputs), 2))
        self._count, self._losses, self._shift_s = 0, 0.0, 0.0
        self._gap: tuple[int, int] | None = None
        """The counts at which the samples that were left out begin and end."""
        self._pulses_s: deque[float] = deque(maxlen=self._tach.teeth + 1)
        self._card = settings.open_input(stand, transports)

    def read(self) -> list[Block]:
        settings, (frames, is_broken) = self._settings, self._card.read()
        first, self._count = self._count, self._count + frames.shape[1]
        if is_broken:
            self._skip(first)
            return []
        frames = -frames if settings.inverted else frames
        tach_s = self._trigger.add(frames[self._tach_input] * (1 if self._tach.edge == "rising" else -1))
        had_gap = self._gap is not None
        if self._gap and not self._bridge(*self._gap, first, tach_s):
            return []
        tach_s = tach_s + self._shift_s
        self._pulses_s.extend(tach_s.tolist())
        sensed = frames[self._inputs]
        volts = settings.full_scale_v * sensed.reshape(len(sensed), -1, settings.averaged).mean(axis=2)
        integral, self._state = self._lfilter(*self._integral, volts, zi=self._state)
        middles = first + settings.averaged * (np.arange(volts.shape[1]) + 0.5) - 0.5
        samples = Samples(
            np.tile(middles / settings.rate_hz + self._shift_s - 1e-6 * settings.delay_us, (len(sensed), 1)),
            volts + self._corners_hz * integral,
            np.abs(sensed).max(axis=1) >= _CLIPPED,
        )
        self._gap, self._losses = None, max(self._losses - _FORGIVEN_A_BLOCK, 0)
        return [Block(samples, tach_s, self._trigger.until_s + self._shift_s, had_gap)]

    def _bridge(self, gap_from: int, gap_to: int, first: int, tach_s: Reals) -> bool:
        """Set the clock so that the pulses keep their rhythm, or a turn would seem too short. False to wait."""
        rate_hz, pulses_s = self._settings.rate_hz, self._pulses_s
        left_s = gap_from / rate_hz + self._shift_s
        shift_s = left_s - first / rate_hz
        if len(pulses_s) == pulses_s.maxlen:
            period_s = float(np.median(np.diff(pulses_s)))
            if period_s < _LONGEST_BRIDGE_S and left_s - pulses_s[-1] < 2 * period_s:
                if tach_s.size:
                    shift_s += (pulses_s[-1] - tach_s[0] - shift_s) % period_s
                elif (self._count - gap_to) / rate_hz < 1.5 * period_s:
                    return False
        self._shift_s = shift_s
        return True

    def _skip(self, first: int) -> None:
        self._trigger.skip(self._count - first)
        self._losses, self._gap = self._losses + 1, (self._gap[0] if self._gap else first, self._count)
        if self._losses > _MOST_LOSSES:
            raise MachineFault(
                "edges-lost",
                "The sound card keeps losing samples",
                "End other work on the computer, plug the card in without a hub, or lower adc.rate_hz",
            )

    def close(self) -> None:
        self._card.close()


def _tach(stand: "Stand") -> SoundTach:
    assert isinstance(stand.tach, SoundTach)
    return stand.tach


def _tach_input(stand: "Stand") -> int:
    return _tach(stand).input_on(stand)


def _socket(number: int) -> str:
    return f"input {number}" + {0: " (left)", 1: " (right)"}.get(number, "")


def _steps(volts: Reals, least_v: float) -> Integers:
    """The places where it jumps, either way."""
    jumps = np.abs(volts[2:] - volts[:-2])[2:-2]
    places = 3 + np.flatnonzero(jumps > max(least_v, 10 * float(np.median(jumps))))
    return np.asarray(places[np.diff(places, prepend=-np.inf) > 4])


def _swapped(stand: "Stand", sign: str, *, is_sure: bool) -> Finding:
    text = f"{sign}, so the tach and a sensor {'are' if is_sure else 'may be'} swapped"
    remedy = f"Put the tach on the card's {_socket(_tach_input(stand))}, or change the inputs in the stand file"
    return (ADC.fault if is_sure else ADC.warning)("tach-swapped", text, remedy)


def _faults_at_rest(stand: "Stand", card: SoundCard, frames: Reals) -> Iterator[Finding]:
    tach, noise = _tach_input(stand), frames.std(axis=1)
    for channel in stand.channel:
        signal, name = frames[channel.input], f"The card's {_socket(channel.input)}"
        early, late = (float(part.std()) for part in np.array_split(np.diff(signal), 4)[::3])
        if not np.ptp(signal):
            yield ADC.fault("sound-muted", f"{name} is muted", f"Switch its capture on, and turn it up, {_MIXER}")
        elif np.abs(signal).max() >= _CLIPPED:
            remedy = f"Lower its gain, and switch off any microphone boost, {_MIXER}"
            yield ADC.fault("clipping", f"{name} clips with the rotor at rest", remedy)
        elif noise[tach] and abs(np.corrcoef(signal, frames[tach])[0, 1]) > 0.999:
            remedy = "Use a line input, since most microphone inputs are mono, and a stereo plug"
            yield ADC.fault("sound-mono", f"{name} has the same signal as the tach's, so the input is mono", remedy)
        elif max(early, late) > 1.5 * min(early, late):
            text = f"{name} grows {'louder' if late > early else 'quieter'} at rest, as with automatic gain"
            yield ADC.warning("automatic-gain", text, f"Keep the stand still. {_NO_AUTOMATIC_GAIN}")
        elif (
            noise[channel.input] < channel.least_rms * abs(channel.volts_per_unit) / card.full_scale_v < noise[tach]
        ):
            yield _swapped(stand, f"{name} is still, and the tach's input is not", is_sure=False)
