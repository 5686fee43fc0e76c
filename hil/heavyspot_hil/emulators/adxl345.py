"""The ADXL345 at its four SPI wires and its INT1 pin. Its FIFO streams or is bypassed."""

import numpy as np

from heavyspot.arrays import Reals
from heavyspot_hil.emulators.fifo_chip import SAMPLE_BYTES, FifoChip
from heavyspot_hil.emulators.spi_bus import Timing

_BW_RATE, _POWER_CTL, _INT_ENABLE, _INT_MAP, _INT_SOURCE, _DATA_FORMAT = range(0x2C, 0x32)
_DATAX0, _DATAZ1, _FIFO_CTL, _FIFO_STATUS = 0x32, 0x37, 0x38, 0x39
_WRITABLE = {*range(0x1D, 0x2B), _BW_RATE, _POWER_CTL, _INT_ENABLE, _INT_MAP, _DATA_FORMAT, _FIFO_CTL}
_DATA_READY, _WATERMARK, _OVERRUN = 0x80, 0x02, 0x01
_FASTEST_CLOCK_HZ = 5_000_000
_TURN_ON_S = 1.1e-3


class Adxl345(FifoChip):
    noise_g_rthz = 290e-6, 290e-6, 430e-6
    usual_clock_error = 0.02, 0.04

    def reset(self) -> None:
        super().reset()
        self.registers[0], self.registers[_BW_RATE] = 0xE5, 0x0A
        self._taken, self._has_overrun, self._pin, self._output = 0, False, False, bytes(SAMPLE_BYTES)
        self._pin_s = 0.0
        """The pin is worked out up to here."""

    def exchange(self, sent: bytes, timing: Timing, mode: int) -> bytes:
        if mode != 3 or timing.clock_hz > _FASTEST_CLOCK_HZ:
            return bytes(len(sent))
        replies = bytearray()
        for index, clocked_s in enumerate(timing.clocked_s.tolist()):
            command, *data = sent[index * timing.length : (index + 1) * timing.length]
            first, now_s = command & 0x3F, clocked_s + 9 / timing.clock_hz
            addresses = [first + offset * (command >> 6 & 1) & 0x3F for offset in range(len(data))]
            self._drive_pin(now_s)
            if command & 0x80:
                image = self._read(now_s, is_data_read=addresses[-1] >= _DATAX0 and first <= _DATAZ1)
                replies += bytes([0, *(image[address] for address in addresses)])
            else:
                for address, value in zip(addresses, data, strict=True):
                    self._write(address, value, now_s)
                replies += bytes(timing.length)
            self._set_pin(now_s)
        return bytes(replies)

    def _unread(self, now_s: float) -> int:
        """The FIFO holds 32, and the data registers one more."""
        made, room = self._made(now_s), 33 if self.registers[_FIFO_CTL] >> 6 else 1
        if made - self._taken > room:
            self._taken, self._has_overrun = made - room, True
        return max(made - self._taken, 0)

    def _sources(self, unread: int) -> int:
        is_marked = min(unread, 32) >= self.registers[_FIFO_CTL] & 0x1F
        return _DATA_READY * (unread > 0) | _WATERMARK * is_marked | _OVERRUN * self._has_overrun

    def _read(self, now_s: float, is_data_read: bool) -> bytearray:
        image, unread = self.registers.copy(), self._unread(now_s)
        # The FIFO takes 5 µs to move on, so the status in the same burst still counts this sample.
        image[_INT_SOURCE], image[_FIFO_STATUS] = self._sources(unread), min(unread, 32)
        if is_data_read and unread:
            self._output = self._bytes(SAMPLE_BYTES * self._taken, SAMPLE_BYTES * (self._taken + 1), now_s)
            self._taken, self._has_overrun = self._taken + 1, False
        image[_DATAX0 : _DATAZ1 + 1] = self._output
        return image

    def _write(self, address: int, value: int, now_s: float) -> None:
        if address not in _WRITABLE:
            return
        before, self.registers[address] = self.registers[address], value
        if address == _FIFO_CTL and not value >> 6:
            self._taken, self._has_overrun = self._made(now_s), False
        elif address in (_POWER_CTL, _BW_RATE) and value != before:
            self._stop()
            self._taken = 0
            if self.registers[_POWER_CTL] & 0x08:
                rate_hz = 3200 / 2 ** (15 - (self.registers[_BW_RATE] & 0x0F))
                self._start(now_s + _TURN_ON_S, rate_hz, rate_hz / 2, 1 / rate_hz)

    def _encode(self, g: Reals) -> bytes:
        doublings, is_full = self.registers[_DATA_FORMAT] & 3, self.registers[_DATA_FORMAT] & 0x08
        counts_a_g, limit = (256, 512 << doublings) if is_full else (256 >> doublings, 512)
        codes = np.rint(g * counts_a_g).clip(-limit, limit - 1).astype("<i2")
        if self._period_s < 1 / 1000 and counts_a_g == 256:
            codes &= ~1
        return bytes(codes.tobytes())

    def _level(self, unread: int) -> bool:
        is_active = self._sources(unread) & self.registers[_INT_ENABLE] & ~self.registers[_INT_MAP]
        return bool(is_active) != bool(self.registers[_DATA_FORMAT] & 0x20)

    def _set_pin(self, now_s: float) -> None:
        self._pin_s = now_s
        if self._level(self._unread(now_s)) != self._pin:
            self._pin = not self._pin
            self._edges.append((now_s, self._pin))

    def _drive_pin(self, until_s: float) -> None:
        if until_s <= self._pin_s:
            return
        for number in range(self._made(self._pin_s) + 1, self._made(until_s) + 1):
            if self._level(number - self._taken) != self._pin:
                self._pin = not self._pin
                self._edges.append((float(self.made_s(np.array(number))), self._pin))
        self._pin_s = until_s
