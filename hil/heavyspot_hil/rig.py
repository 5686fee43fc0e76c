"""The whole rig: the machine, the devices on it, and the clock that moves them all."""

import cmath
import errno
import heapq
import itertools
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from heavyspot.arrays import Flags, Integers, Reals, Vectors
from heavyspot.rotor.description import RotorDescription
from heavyspot_hil.emulators.ads131m04 import Ads131m04, VoltsAt
from heavyspot_hil.emulators.boards import CHIPS, Boards, mounted
from heavyspot_hil.emulators.drive import Drive
from heavyspot_hil.emulators.gate import Gate
from heavyspot_hil.emulators.gpiochip import GpioChips
from heavyspot_hil.emulators.grbl.wiring import wired_grbl
from heavyspot_hil.emulators.mcp3208 import Mcp3208
from heavyspot_hil.emulators.pigpiod import Pigpiod
from heavyspot_hil.emulators.pin_drives import Esc, Relay
from heavyspot_hil.emulators.sound_card import SoundCard
from heavyspot_hil.emulators.spi_bus import SpiBus
from heavyspot_hil.judge import Judge
from heavyspot_hil.physics.drill import Drill
from heavyspot_hil.physics.dynamics import Shaft, Unbalance
from heavyspot_hil.physics.handler import Handler
from heavyspot_hil.physics.head import Head
from heavyspot_hil.physics.jumper import Jumper
from heavyspot_hil.physics.laser import Laser, joined
from heavyspot_hil.physics.machine import Machine, Motion, Probes
from heavyspot_hil.physics.motor import Motor
from heavyspot_hil.physics.pickup import Pickup
from heavyspot_hil.physics.world import one_of_its_kind
from heavyspot_hil.spec import RigSpec

TACH_GPIO = 17
CHIP_SELECT_GPIO = 8
GATE_DEVICE = "/dev/ttyAMA0"
SPARE_SELECT_GPIO = 23
"""Chip select is wired here too, for gpiod."""
READY_GPIO = 22
PERMIT_GPIO = 27
_PERMIT_HOLD_S = 1.0
DIVIDER = 0.5
"""The ADS131M04 sees each probe through a divider, against the probes' bias through another."""
_BIAS_V = 1.65
_DIVIDER_OFFSET_V = 0.004
_LONGEST_STEP_S = 0.1
# Every run crosses the tick's wrap, early and with the rotor turning.
_WRAP_AFTER_S = 9
_INPUTS = 8
_BY_HAND_DEG_S = 120.0


@dataclass(frozen=True)
class Wiring:
    """How the stand is built. The defaults are the examples'."""

    tach_gpio: int = TACH_GPIO
    is_tach_active_low: bool = False
    select_gpios: tuple[int, ...] = (CHIP_SELECT_GPIO, SPARE_SELECT_GPIO)
    ready_gpio: int = READY_GPIO
    permit_gpio: int = PERMIT_GPIO
    gate_device: str = GATE_DEVICE
    reference_v: float = 2 * _BIAS_V
    """The MCP3208's."""
    offsets_v: Reals = field(default_factory=lambda: np.zeros(_INPUTS))
    """How far each input rests from the middle of the converter's range."""
    sensor_gains: Callable[[float], Vectors] | None = None
    """What each probe passes of a sine of so many rad/s."""
    belt_ratio: float = 1.0
    """The rotor's speed over that of a two-pole motor on the same drive."""


class Rig:
    def __init__(self, spec: RigSpec, rotor: RotorDescription, seed: int) -> None:
        self.spec, self._rotor, self.seed = spec, rotor, seed
        self.now_s = self.ordered_s = 0.0
        """`ordered_s` is when work on this part began."""
        self._agenda: list[tuple[float, int, Callable[[], None]]] = []
        self._tie_breaker = itertools.count()
        streams = np.random.default_rng([seed, 0]).spawn(8)
        speed_random, noise_random, bus_random, tach_random, gpio_random, self._converter_random = streams[:6]
        spin_random, probe_random = streams[6:]

        places_mm = sorted({*spec.unbalance.z_mm, *(plane.z_mm for plane in spec.plane)})
        self.shaft = Shaft(rotor, spec.probe, places_mm)
        self.shaft.nonlinear = spec.nonlinear
        self.motor = Motor(spec.motor, speed_random)
        self._machine = Machine(self.shaft, self.motor, spec.world, spin_random)
        self.probes = Probes(spec, noise_random, probe_random)
        self.judge = Judge(spec, self.shaft, self.probes)
        self.foreign: list[Unbalance] = []
        """What the shaft feels beside the part's own unbalance: see `tooling`."""
        self.head = Head(spec.placer, spec.plane, self.apply)
        self.pickup = Pickup(tach_random, spec.world.tach_jitter_deg)

        self.wiring, self._probe_errors = Wiring(), self.probes.errors
        self.connect(self.wiring)
        self.gpio = GpioChips(gpio_random, claimed={CHIP_SELECT_GPIO})
        self.spi = SpiBus(bus_random)
        self.converter: Mcp3208 | Ads131m04 | Boards = Mcp3208()
        self.sound_card: SoundCard | None = None
        self._divider = DIVIDER
        self.converter_lag_s = 0.0
        """How much later than the drivers reckon the converter sees every input."""
        self.jumper: Jumper | None = None
        self._pins: dict[int, tuple[Reals, Flags]] = {}
        self.drive = Drive(self.motor)
        self.pin_drive: Esc | Relay | None = None
        self.has_permit_relay = False
        """A watchdog relay, retriggered by pulses on the permit pin, is wired into the drive's enable input."""
        self.handler = Handler(self.load_part, lambda: self.judge.truth()["within_tolerance"])
        self._drilled: list[Unbalance] = []
        self.drill: Drill | None = None
        if spec.drill:
            self.drill = Drill(
                spec.drill,
                spec.plane,
                lambda: (math.degrees(self._machine.angle_rad), self.motor.speed_rpm > 0),
                self._take_metal,
                lambda harm: self.judge.unsafe.append(harm),
            )
        self.grbl = wired_grbl(spec, self.head, self.handler, self.drill)
        self.gate, self.gate_pulses = Gate(), 0
        self.laser = spec.laser and Laser(spec.laser, spec.plane, seed)

    def connect(self, wiring: Wiring) -> None:
        """Before the controller has opened anything."""
        self.motor.scale_by(wiring.belt_ratio / self.wiring.belt_ratio)
        self.wiring = wiring
        high = {wiring.select_gpios[0], wiring.ready_gpio} - {wiring.tach_gpio, wiring.permit_gpio}
        levels = sum(1 << gpio for gpio in high) | wiring.is_tach_active_low << wiring.tach_gpio
        self.pigpiod = Pigpiod(2**32 - _WRAP_AFTER_S * 10**6, levels)

    def fit_ads131m04(self, divider: float = DIVIDER) -> None:
        """In the MCP3208's place."""
        self.converter, self._divider = Ads131m04(self._converter_random, self.now_s), divider

    def fit_boards(self, kind: str, places: Sequence[str | int], gpios: list[int | None]) -> None:
        """In the MCP3208's place. A probe's `volts_per_unit` is then in g, and its input chooses board and axis."""
        random, inputs = self._converter_random, [probe.input for probe in self.spec.probe]
        boards = [mounted(CHIPS[kind](random), n, place, gpios[n], inputs) for n, place in enumerate(places)]
        for board in boards:
            board.chip.catch_up = self.advance_to
        self.converter = Boards(boards, random)

    @property
    def host_s(self) -> float:
        """The time on the Pi, which transfers to the boards put a little ahead of `now_s`."""
        return max(self.now_s, self.converter.busy_until_s) if isinstance(self.converter, Boards) else self.now_s

    def i2c_transfer(self, messages: bytes) -> bytes:
        if not isinstance(self.converter, Boards):
            raise OSError(errno.EREMOTEIO, os.strerror(errno.EREMOTEIO))
        return self.converter.i2c_transfer(messages, self.now_s)

    def load_part(self, number: int) -> None:
        """The same seed and number always give the same part."""
        part_random, placement_random, bow_random, kind_random = np.random.default_rng([self.seed, number]).spawn(4)
        self.ordered_s = self.now_s
        if part_scatter := self.spec.world.part_scatter:
            self.shaft.become(one_of_its_kind(self._rotor, part_scatter, kind_random))
            self.judge.forget_response()
        spec = self.spec.unbalance
        initial = []
        for z_mm in spec.z_mm:
            if spec.between_g_mm:
                g_mm = part_random.uniform(*spec.between_g_mm)
            else:
                g_mm = part_random.rayleigh(spec.rms_g_mm / math.sqrt(2))
            initial.append(Unbalance(z_mm, g_mm, part_random.uniform(0, 360)))
        bow_m = self.shaft.bend(cmath.rect(1e-6 * self.spec.bow_um, bow_random.uniform(0, math.tau)))
        self.judge.meet_new_part(initial)
        self.shaft.set_unbalance(initial + self.foreign)
        self.probes.meet_new_part(part_random, bow_m)
        self.head.meet_new_part(placement_random)
        if self.laser:
            self.laser.meet_new_part(placement_random)
        if self.drill:
            self.drill.meet_new_part(placement_random)

    def truth(self) -> dict[str, Any]:
        """Ask once the verdict is out and the rotor is at rest, for `seconds` runs until now."""
        return self.judge.truth() | {
            "seconds": self.now_s - self.ordered_s,
            "weights": self.head.weights(),
            "holes": self.drill.holes() if self.drill else [],
            "rotor": self.shaft.rotor.model_dump(mode="json", exclude_none=True),
            "laser_j": self.laser.light_j if self.laser else 0.0,
        }

    def apply(self, change: Unbalance) -> None:
        self.judge.applied.append(change)
        self.shaft.set_unbalance(self.judge.initial + self.judge.applied + self.foreign)

    def at_ends(self, unbalance: Unbalance) -> list[Unbalance]:
        """The shaft takes unbalance only at certain places. The outer two carry the same force and moment."""
        places_mm = {*self.spec.unbalance.z_mm, *(plane.z_mm for plane in self.spec.plane)}
        ends_mm = min(places_mm), max(places_mm)
        if unbalance.z_mm in places_mm or len(places_mm) == 1:
            return [replace(unbalance, z_mm=unbalance.z_mm if unbalance.z_mm in places_mm else ends_mm[0])]
        return [
            Unbalance(
                here_mm, unbalance.g_mm * (other_mm - unbalance.z_mm) / (other_mm - here_mm), unbalance.angle_deg
            )
            for here_mm, other_mm in (ends_mm, ends_mm[::-1])
        ]

    def set_angle(self, angle_deg: float) -> None:
        """Of the mark past the pickup, at rest."""
        self._machine.angle_rad = math.radians(angle_deg) % (2 * math.tau)

    def change_in_flight(self, change: Unbalance) -> None:
        self.judge.applied.append(change)
        self.shaft.add_unbalance(change)

    def take_part_away(self) -> None:
        """The mark goes with it."""
        self.judge.meet_new_part([])
        self.shaft.set_unbalance(self.foreign)
        self.judge.has_part, self.pickup.marks = False, []
        if self.drill:
            self.drill.has_part = False

    def forget_agenda(self) -> None:
        self._agenda.clear()

    def at(self, time_s: float, event: Callable[[], None]) -> None:
        """Have something happen once the rig's clock has reached `time_s`."""
        heapq.heappush(self._agenda, (time_s, next(self._tie_breaker), event))

    def advance_to(self, time_s: float) -> None:
        while self.now_s < time_s:
            until_s = min(time_s, self.now_s + _LONGEST_STEP_S)
            self._finish_step(until_s, self._begin_step(until_s))

    def spi_ioctl(self, request: int, payload: bytes, device: str = "") -> bytes:
        """A message's payload is its transfer structures, then the bytes to send. It takes rig time."""
        if request & 0xFF:
            return self.spi.configure(request, payload)
        size = request >> 16 & 0x3FFF
        if isinstance(self.converter, Boards):
            return self.converter.spi_message(self.spi, device, payload[:size], payload[size:], self.now_s)
        timing = self.spi.schedule(payload[:size], self.now_s)
        select_s = np.column_stack([timing.selected_s, timing.released_s]).ravel()
        levels = np.arange(len(select_s)) & 1 == 1
        until_s = float(select_s[-1]) + 10e-6
        motion = self._begin_step(until_s)
        if isinstance(self.converter, Ads131m04):
            reply = self.converter.exchange(payload[size:], timing, self.spi.mode, self._front_end(motion))
        else:
            reply = self.converter.exchange(
                payload[size:],
                timing.length,
                self.spi.mode,
                timing.clock_hz,
                lambda bit, inputs: self._against_reference(motion, timing.falling_edge_s(bit), inputs),
            )
        self._finish_step(until_s, motion, (select_s, levels))
        return reply

    def _volts(self, motion: Motion, times_s: Reals, inputs: Integers) -> Reals:
        times_s = times_s - self.converter_lag_s
        volts = self.probes.volts(motion, times_s, inputs)
        return np.where(inputs == self.jumper.input, self.jumper.volts(times_s), volts) if self.jumper else volts

    def _against_reference(self, motion: Motion, times_s: Reals, inputs: Integers) -> Reals:
        """The voltage that gives the same code at a reference of 3.3 V, which is the emulator's."""
        swing_v = self._volts(motion, times_s, inputs) - _BIAS_V + self.wiring.offsets_v[inputs]
        return _BIAS_V + swing_v * (2 * _BIAS_V / self.wiring.reference_v)

    def _front_end(self, motion: Motion) -> VoltsAt:
        def volts_at(times_s: Reals, inputs: Integers) -> Reals:
            swing_v = self._divider * (self._volts(motion, times_s, inputs) - _BIAS_V)
            return swing_v + _DIVIDER_OFFSET_V + self.wiring.offsets_v[inputs]

        return volts_at

    def _burn(self, laser: Laser, pulses: list[tuple[float, float]], motion: Motion) -> None:
        z_mm, applied = None if self.grbl.is_moving else self.grbl.position[0], self.judge.applied
        self.gate_pulses += len(pulses)
        for pulse in pulses:
            change, unsafe = laser.shine(pulse, motion, z_mm, self.gate.interlock_closed)
            self.judge.unsafe += unsafe
            if change:
                self.shaft.add_unbalance(change)
                if applied and (both := joined(applied[-1], change)):
                    applied[-1] = both
                else:
                    applied.append(change)
                self.judge.removed_mg = sum(laser.removed_mg.values())

    def _take_metal(self, holes: list[Unbalance]) -> None:
        judge, before = self.judge, self._drilled
        assert self.drill is not None
        self._drilled = [share for hole in holes for share in self.at_ends(hole)]
        judge.applied = [change for change in judge.applied if change not in before] + self._drilled
        judge.removed_mg = self.drill.removed_mg
        self.shaft.set_unbalance(judge.initial + judge.applied + self.foreign)

    def _index(self, drill: Drill, motion: Motion) -> Motion:
        """What the pickup sees of a rotor that the indexer or a person turns."""
        by_hand_deg = min(drill.by_hand_deg, _BY_HAND_DEG_S * motion.duration_s)
        turn_deg, drill.owed_deg = drill.owed_deg + by_hand_deg, 0.0
        drill.by_hand_deg -= by_hand_deg
        if not turn_deg or motion.mean_speed_rad_s:
            return motion
        self.set_angle(math.degrees(motion.angle_rad) + turn_deg)
        return replace(motion, speed_rad_s=math.radians(turn_deg) / motion.duration_s)

    def _begin_step(self, until_s: float) -> Motion:
        while self._agenda and self._agenda[0][0] <= self.now_s:
            heapq.heappop(self._agenda)[2]()
        if self.has_permit_relay:
            pulse_s = max(source.last_pulse_s(self.wiring.permit_gpio) for source in (self.pigpiod, self.gpio))
            self.motor.is_permitted = self.now_s - pulse_s < _PERMIT_HOLD_S
        motion = self._machine.advance(self.now_s, until_s - self.now_s)
        if drill := self.drill:
            # Its indexer makes this step's tach edges, so this board moves first.
            self.grbl.advance(motion.duration_s)
            drill.switch(self.grbl.outputs)
        is_clear = drill.is_clear(self.grbl.position) if drill else self.grbl.is_parked or bool(self.laser)
        self.judge.observe(motion, self.motor, is_clear)
        if self.wiring.sensor_gains:
            self.probes.errors = self._probe_errors * self.wiring.sensor_gains(motion.mean_speed_rad_s)
        times_s, is_on_mark = self.pickup.edges(self._index(drill, motion) if drill else motion)
        tach = times_s, is_on_mark ^ self.wiring.is_tach_active_low
        self._pins = {self.wiring.tach_gpio: tach, **self.pigpiod.outputs(until_s)}
        if self.jumper:
            self.jumper.follow(self._pins)
        return motion

    def _finish_step(self, until_s: float, motion: Motion, select: tuple[Reals, Flags] | None = None) -> None:
        wiring = self.wiring
        pins = ({wiring.select_gpios[0]: select} if select else {}) | self._pins
        times_s, levels = pins[wiring.tach_gpio]
        if self.laser:
            marks_s = times_s[levels ^ wiring.is_tach_active_low]
            self._burn(self.laser, self.gate.advance(until_s, marks_s.tolist()), motion)
        if isinstance(self.converter, Ads131m04):
            self.converter.advance(until_s, self._front_end(motion))
            pins[wiring.ready_gpio] = self.converter.ready_edges()
        elif isinstance(self.converter, Boards):
            pins |= self.converter.advance(
                until_s, lambda at_s, inputs: self._volts(motion, at_s, inputs) - _BIAS_V
            )
        if self.sound_card:
            self.sound_card.advance(self.now_s, until_s, (times_s, levels), lambda *at: self._volts(motion, *at))
        self.pigpiod.sample(until_s, pins)
        if select:
            pins |= dict.fromkeys(wiring.select_gpios[1:], select)
        self.gpio.sample(until_s, pins)
        self.drive.advance(motion.duration_s)
        if self.pin_drive:
            self.pin_drive.advance(motion.duration_s, self.pigpiod, self.gpio)
        if not self.drill:
            self.grbl.advance(motion.duration_s)
        self.now_s = until_s
