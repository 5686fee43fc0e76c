"""Accelerometer boards on the bearings, and the bus that the Pi reads them by."""

import errno
import os
import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from heavyspot.arrays import Flags, Integers, Reals
from heavyspot_hil.emulators.adxl345 import Adxl345
from heavyspot_hil.emulators.fifo_chip import FifoChip
from heavyspot_hil.emulators.mpu6050 import Mpu6050
from heavyspot_hil.emulators.spi_bus import SpiBus

CHIPS: dict[str, type[FifoChip]] = {"adxl345": Adxl345, "mpu6050": Mpu6050}
I2C_MESSAGE = struct.Struct("<HHH")
"""The address, the flags and the length, as in `struct i2c_msg`. The bytes of a write follow."""
_ALONG_SHAFT, _STIFF_WAY = 0.04, 0.4
_LEAST_CALL_S, _MEAN_DELAY_S = 15e-6, 25e-6
"""On the way into a system call, and again on the way out."""

SensedAt = Callable[[Reals, Integers], Reals]
"""What the probe at each of these inputs feels at each of these times, in g."""


@dataclass
class Board:
    chip: FifoChip
    place: str | int
    """Its SPI device, or its I2C address."""
    interrupt_gpio: int | None
    inputs: Integers
    """Those of the rig's probes that it stands for."""
    mount: Reals
    """(inputs + 1, 3) how much of each probe, and of gravity, each axis feels."""

    def turn(self) -> None:
        """Mount it so that what x felt, y feels."""
        self.mount = np.roll(self.mount, 1, axis=1)

    def felt(self, sensed_at: SensedAt, times_s: Reals) -> Reals:
        sensed = sensed_at(np.repeat(times_s, len(self.inputs)), np.tile(self.inputs, len(times_s)))
        return np.asarray(sensed.reshape(len(times_s), -1) @ self.mount[:-1] + self.mount[-1])


def mounted(chip: FifoChip, number: int, place: str | int, gpio: int | None, probe_inputs: list[int]) -> Board:
    """An axis with no probe is upright, where the mount is stiffer, or lies along the shaft."""
    inputs = [each for each in probe_inputs if each // 3 == number]
    mount = np.zeros((len(inputs) + 1, 3))
    mount[range(len(inputs)), [each % 3 for each in inputs]] = 1
    free = [axis for axis in range(3) if 3 * number + axis not in inputs]
    if inputs:
        mount[0, free] = (_ALONG_SHAFT, _STIFF_WAY)[: len(free)]
    mount[-1, free[-1] if free else 2] = 1
    return Board(chip, place, gpio, np.array(inputs, np.int64), mount)


class Boards:
    """Transfers are short and many, so they run ahead of the rig's clock until a chip needs a sample's value."""

    def __init__(self, boards: list[Board], random: np.random.Generator) -> None:
        self.boards, self._random = boards, random
        self.is_connected = True
        self.i2c_clock_hz = 400_000
        self.busy_until_s = 0.0

    def advance(self, until_s: float, sensed_at: SensedAt) -> dict[int, tuple[Reals, Flags]]:
        """Returns the changes of the interrupt pins."""
        edges = [(b.interrupt_gpio, b.chip.advance(until_s, partial(b.felt, sensed_at))) for b in self.boards]
        return {gpio: changes for gpio, changes in edges if gpio is not None and self.is_connected}

    def spi_message(self, bus: SpiBus, device: str, transfers: bytes, sent: bytes, now_s: float) -> bytes:
        timing = bus.schedule(transfers, max(now_s, self.busy_until_s) + self._call_s())
        self.busy_until_s = float(timing.released_s[-1]) + self._call_s()
        chip = self._chip_at(device)
        return chip.exchange(sent, timing, bus.mode) if isinstance(chip, Adxl345) else bytes(len(sent))

    def i2c_transfer(self, messages: bytes, now_s: float) -> bytes:
        """Returns all that is read."""
        self.busy_until_s, replies = max(now_s, self.busy_until_s) + self._call_s(), b""
        byte_s = 9 / self.i2c_clock_hz
        while messages:
            address, is_read, length = I2C_MESSAGE.unpack_from(messages)
            messages = messages[I2C_MESSAGE.size :]
            self.busy_until_s += byte_s
            if not isinstance(chip := self._chip_at(address), Mpu6050):
                raise OSError(errno.EREMOTEIO, os.strerror(errno.EREMOTEIO))
            if is_read & 1:
                replies += chip.read(length, self.busy_until_s)
            elif length:
                chip.write(messages[:length], self.busy_until_s + length * byte_s)
                messages = messages[length:]
            self.busy_until_s += length * byte_s
        self.busy_until_s += self._call_s()
        return replies

    def _chip_at(self, place: str | int) -> FifoChip | None:
        return next((board.chip for board in self.boards if board.place == place and self.is_connected), None)

    def _call_s(self) -> float:
        return _LEAST_CALL_S + self._random.exponential(_MEAN_DELAY_S)
