"""The MPU-6050's accelerometer at its I2C wires and its INT pin. The gyroscope and the latched pin are left out."""

import numpy as np

from heavyspot.arrays import Reals
from heavyspot_hil.emulators.fifo_chip import SAMPLE_BYTES, FifoChip

_SMPLRT_DIV, _CONFIG, _ACCEL_CONFIG, _FIFO_EN, _INT_PIN_CFG, _INT_ENABLE = 25, 26, 28, 35, 55, 56
_INT_STATUS, _ACCEL_XOUT_H, _USER_CTRL, _PWR_MGMT_1 = 58, 59, 106, 107
_FIFO_COUNT_H, _FIFO_R_W, _WHO_AM_I = 114, 116, 117
_FILTERS = ((260, 0.0), (184, 2.0), (94, 3.0), (44, 4.9), (21, 8.5), (10, 13.8), (5, 19.0), (260, 0.0))
"""Hz, and ms of delay."""
_FIFO_BYTES = 1024
_PULSE_S = 50e-6


class Mpu6050(FifoChip):
    noise_g_rthz = 400e-6, 400e-6, 400e-6
    usual_clock_error = 0.005, 0.03

    def reset(self) -> None:
        super().reset()
        self.registers[_PWR_MGMT_1], self.registers[_WHO_AM_I] = 0x40, 0x68
        self._pointer = self._taken = self._pulsed = 0
        self._has_overflowed = False

    def write(self, data: bytes, now_s: float) -> None:
        self._pointer = data[0] & 0x7F
        for value in data[1:]:
            self._store(self._pointer, value, now_s)
            self._pointer = self._pointer + 1 & 0x7F

    def read(self, length: int, now_s: float) -> bytes:
        held = self._held(now_s)
        if self._pointer == _FIFO_R_W:
            data = self._bytes(self._taken, self._taken + min(length, held), now_s)
            self._taken += len(data)
            # An empty FIFO repeats its last byte.
            return data.ljust(length, data[-1:] or b"\0")
        image, span = self.registers.copy(), range(self._pointer, self._pointer + length)
        image[_FIFO_COUNT_H : _FIFO_COUNT_H + 2] = held.to_bytes(2)
        if _INT_STATUS in span:
            image[_INT_STATUS], self._has_overflowed = 0x10 * self._has_overflowed | bool(self._period_s), False
        if _ACCEL_XOUT_H in span and self._data:
            image[_ACCEL_XOUT_H : _ACCEL_XOUT_H + SAMPLE_BYTES] = self._data[-SAMPLE_BYTES:]
        self._pointer = span.stop & 0x7F
        return bytes(image[address & 0x7F] for address in span)

    def _held(self, now_s: float) -> int:
        """When it is full the oldest bytes go, and 1024 is no whole number of samples."""
        made = SAMPLE_BYTES * self._made(now_s)
        if not (self.registers[_USER_CTRL] & 0x40 and self.registers[_FIFO_EN] & 0x08):
            self._taken = made
        elif made - self._taken > _FIFO_BYTES:
            self._taken, self._has_overflowed = made - _FIFO_BYTES, bool(self.registers[_INT_ENABLE] & 0x10)
        return made - self._taken

    def _store(self, address: int, value: int, now_s: float) -> None:
        if address == _PWR_MGMT_1 and value & 0x80:
            self.reset()
        elif address not in (_INT_STATUS, _WHO_AM_I):
            self._held(now_s)
            before, self.registers[address] = self.registers[address], value & ~(7 * (address == _USER_CTRL))
            if address in (_PWR_MGMT_1, _SMPLRT_DIV, _CONFIG) and value != before:
                self._restart(now_s)

    def _restart(self, now_s: float) -> None:
        self._stop()
        self._taken = self._pulsed = 0
        if not self.registers[_PWR_MGMT_1] & 0x40:
            choice = self.registers[_CONFIG] & 7
            bandwidth_hz, delay_ms = _FILTERS[choice]
            rate_hz = (1000 if 0 < choice < 7 else 8000) / (1 + self.registers[_SMPLRT_DIV])
            self._start(now_s, rate_hz, bandwidth_hz, delay_ms / 1000)

    def _encode(self, g: Reals) -> bytes:
        counts_a_g = 16384 >> (self.registers[_ACCEL_CONFIG] >> 3 & 3)
        return bytes(np.rint(g * counts_a_g).clip(-32768, 32767).astype(">i2").tobytes())

    def _drive_pin(self, until_s: float) -> None:
        pulsed, self._pulsed = self._pulsed, max(self._made(until_s), self._pulsed)
        if self.registers[_INT_ENABLE] & 1 and self._pulsed > pulsed:
            idle = bool(self.registers[_INT_PIN_CFG] & 0x80)
            for time_s in self.made_s(np.arange(pulsed + 1.0, self._pulsed + 1)).tolist():
                self._edges += [(time_s, not idle), (time_s + _PULSE_S, idle)]
