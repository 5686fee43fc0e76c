"""The accelerometers of one or two MPU-6050s on I2C. See InvenSense's register map, RM-MPU-6000A."""

import os
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from heavyspot.arrays import Reals
from heavyspot.drivers.findings import ADC, Finding
from heavyspot.drivers.roles import Dropout
from heavyspot.drivers.sensors.boards import BoardSettings
from heavyspot.drivers.sensors.fifo_acquisition import Overflow
from heavyspot.drivers.transports import SystemTransports, Transports
from heavyspot.errors import MachineFault
from heavyspot.schema import PathText

if TYPE_CHECKING:
    from heavyspot.doctor.context import CheckContext
    from heavyspot.doctor.host import Host

_SMPLRT_DIV, _CONFIG, _ACCEL_CONFIG, _FIFO_EN, _INT_PIN_CFG, _INT_ENABLE = 0x19, 0x1A, 0x1C, 0x23, 0x37, 0x38
_INT_STATUS, _OUTPUTS, _USER_CTRL, _PWR_MGMT_1, _PWR_MGMT_2 = 0x3A, 0x3B, 0x6A, 0x6B, 0x6C
_FIFO_COUNT, _FIFO_DATA, _WHO_AM_I = 0x72, 0x74, 0x75
_IDENTITY = 0x68
"""At either address."""
_ADDRESSES = (0x68, 0x69)
_AWAKE_ON_GYRO_CLOCK, _FILTER_184_HZ, _ACCELEROMETER, _ACTIVE_LOW = 0x01, 0x01, 0x08, 0x80
_DATA_READY, _OVERFLOWED, _USE_FIFO, _RESET_FIFO = 0x01, 0x10, 0x40, 0x04
_FIFO_BYTES, _SAMPLE_BYTES, _OUTPUT_BYTES = 1024, 6, 14
_WAKING_S = 0.1
_SLOW_HZ = 200_000
_HEADER_BUS = "/dev/i2c-1"
_SPEED_UP = "Put dtparam=i2c_arm=on,i2c_arm_baudrate=400000 in /boot/firmware/config.txt, and reboot"


def _address(value: Any) -> Any:
    """`i2cdetect` prints 68 for 0x68."""
    digits = str(value).strip().lower().removeprefix("0x")
    if digits not in ("68", "69", "104", "105"):
        raise ValueError("should be 0x68, or 0x69 with the board's AD0 at 3.3 V")
    return int(digits, 16 if len(digits) == 2 else 10)


Address = Annotated[int, BeforeValidator(_address)]


class Mpu6050Settings(BoardSettings):
    device: PathText = _HEADER_BUS
    address: Address = _ADDRESSES[0]
    second_address: Address | None = None
    range_g: Literal[2, 4, 8, 16] = 4
    second_key, delay_periods, rate_key = "second_address", 2.0, ""
    range_remedy = "Raise adc.range_g, or lower the trip level"
    parts = ("An MPU-6050 board, such as the GY-521, for each bearing that is measured (one or two)",)
    starter = """\
device = "/dev/i2c-1"
address = 0x68              # the board whose AD0 is at ground. Its x, y and z are inputs 0, 1 and 2
interrupt_gpio = 22         # CHECK: the pin that its INT is wired to. With no such wire, take this line out
range_g = 4                 # 2, 4, 8 or 16: enough for gravity and the trip level together"""
    second_starter = """\
second_address = 0x69       # the board whose AD0 is at 3.3 V. Its x, y and z are inputs 3, 4 and 5
second_interrupt_gpio = 23  # CHECK"""

    @model_validator(mode="after")
    def _has_two_addresses(self) -> Self:
        if self.second_address == self.address:
            raise ValueError("second_address must differ from address: wire one board's AD0 to 3.3 V, for 0x69")
        return self

    @classmethod
    def detected(cls, host: "Host") -> str | None:
        settings = cls(driver="mpu6050", device=str(host.path(_HEADER_BUS)))
        found = [f"{address:#x}" for address in _ADDRESSES if settings.answers(address, SystemTransports())]
        return f"at {' and '.join(found)} on {_HEADER_BUS}" if found else None

    @property
    def chip_addresses(self) -> list[int]:
        return [self.address, *filter(None, [self.second_address])]

    @property
    def bandwidth_hz(self) -> float:
        return 184.0

    @property
    def poll_s(self) -> float:
        return 0.023

    def samples_a_second(self, channels: int) -> float:
        return 1000.0

    def range_v(self) -> tuple[float, float]:
        return -self.range_g, self.range_g

    def addresses(self) -> set[str]:
        return {f"{os.path.realpath(self.device)}@{address:#x}" for address in self.chip_addresses}

    def bus_pins(self) -> set[int]:
        return {2, 3} if self.device == _HEADER_BUS else set()

    def wiring(self) -> list[str]:
        sda, scl = ("GPIO 2", "GPIO 3") if self.bus_pins() else (f"that of {self.device}",) * 2
        lines = []
        for number, address in enumerate(self.chip_addresses):
            board = f"MPU-6050 {number + 1}:" if self.second_address else "MPU-6050:"
            wires = {"VCC": "3.3 V", "GND": "ground", "SDA": sda, "SCL": scl}
            wires["AD0"] = "3.3 V" if address & 1 else "ground"
            lines += [f"{board} {pin} to {end}" for pin, end in wires.items()]
            lines += self.interrupt_wiring(board, number, "INT")
        return lines

    def chip(self, number: int, transports: Transports) -> "Mpu6050":
        return Mpu6050(self, self.chip_addresses[number], transports)

    def check_host(self, host: "Host") -> Iterator[Finding]:
        yield host.check_device(
            "I2C", self.device, f"Switch I2C on with `sudo raspi-config nonint do_i2c 0`. {_SPEED_UP}"
        )

    def check_bus(self, context: "CheckContext") -> Iterator[Finding]:
        numbers = self.boards_in_use(context.stand)
        for number in numbers:
            with closing(self.chip(number, context.transports)) as chip:
                try:
                    chip.identify()
                except MachineFault as fault:
                    raise self._explained(fault, number, context.transports) from None
                clock_hz = chip.bus_clock_hz()
            yield ADC.ok("adc", f"{chip.name} answers")
        if clock_hz < _SLOW_HZ:
            is_too_slow = len(numbers) > 1
            text = f"The I2C bus runs at about {clock_hz / 1e3:.0f} kHz, which "
            text += "cannot carry two boards' samples" if is_too_slow else "leaves little time to spare"
            yield (ADC.fault if is_too_slow else ADC.warning)("i2c-slow", text, _SPEED_UP, clock_hz=clock_hz)

    def _explained(self, fault: MachineFault, number: int, transports: Transports) -> MachineFault:
        other = self.chip_addresses[number] ^ 1
        if not self.answers(other, transports):
            return fault
        remedy = f"Write address = {other:#x} under [adc]"
        if other in self.chip_addresses:
            remedy = "Both boards may have that address. Wire one's AD0 to ground, and the other's to 3.3 V"
        return MachineFault(fault.code, f"{fault.cause}. One does answer at {other:#x}", remedy)

    def answers(self, address: int, transports: Transports) -> bool:
        with suppress(MachineFault), closing(Mpu6050(self, address, transports)) as chip:
            chip.identify()
            return True
        return False


class Mpu6050:
    def __init__(self, settings: Mpu6050Settings, address: int, transports: Transports) -> None:
        self.name = f"The MPU-6050 at {address:#x} on {settings.device}"
        self._range_g, self._address, self._transports = settings.range_g, address, transports
        try:
            self._bus = transports.i2c(settings.device)
        except OSError as error:
            raise self._silence(error) from None

    def identify(self) -> None:
        try:
            identity = self._bus.exchange(self._address, bytes([_WHO_AM_I]), 1)[0]
        except OSError as error:
            raise self._silence(error) from None
        if identity != _IDENTITY:
            raise MachineFault(
                "adc-fault",
                f"{self.name} is another chip: its ID reads {identity:02X}, not 68",
                "Some boards carry a copy, whose filter differs: use another. A real-time clock also sits at 0x68",
            )

    def set_up(self) -> None:
        self.identify()
        if self._read(_PWR_MGMT_1)[0] != _AWAKE_ON_GYRO_CLOCK:
            self._write(_PWR_MGMT_1, _AWAKE_ON_GYRO_CLOCK)
            self._write(_PWR_MGMT_2, 0)
            self._transports.sleep(_WAKING_S)
        wanted = {
            _USER_CTRL: 0,
            _PWR_MGMT_2: 0,
            _SMPLRT_DIV: 0,
            _CONFIG: _FILTER_184_HZ,
            _ACCEL_CONFIG: self._range_g.bit_length() - 2 << 3,
            _FIFO_EN: _ACCELEROMETER,
            _INT_PIN_CFG: _ACTIVE_LOW,
            _INT_ENABLE: _DATA_READY | _OVERFLOWED,
        }
        for register, value in wanted.items():
            self._write(register, value)
        if any(self._read(register)[0] != value for register, value in wanted.items()):
            raise self._dropout("does not keep its settings")

    def start(self) -> None:
        # The FIFO can be reset only while it is off. Reading the status clears it.
        self._write(_USER_CTRL, _RESET_FIFO)
        self._read(_INT_STATUS)
        self._write(_USER_CTRL, _USE_FIFO)

    def waiting(self) -> int:
        if (size := int.from_bytes(self._read(_FIFO_COUNT, 2))) > _FIFO_BYTES - _SAMPLE_BYTES:
            raise self._overflow()
        return size // _SAMPLE_BYTES

    def take(self, count: int) -> Reals:
        data = self._read(_FIFO_DATA, _SAMPLE_BYTES * count)
        # An overflow since the count was read has dropped bytes, and the axes are then out of step.
        if self._read(_INT_STATUS)[0] & _OVERFLOWED:
            raise self._overflow()
        return np.asarray(np.frombuffer(data, ">i2").reshape(count, -1) * (self._range_g / 2**15))

    def bus_clock_hz(self) -> float:
        """From how much longer a long read takes than a short one, at nine clocks a byte."""

        def duration_s(length: int) -> float:
            began_s = self._transports.now_s()
            self._read(_OUTPUTS, length)
            return self._transports.now_s() - began_s

        short_s, long_s = (min(duration_s(length) for _ in range(20)) for length in (1, _OUTPUT_BYTES))
        return 9 * (_OUTPUT_BYTES - 1) / max(long_s - short_s, 1e-6)

    def _read(self, register: int, length: int = 1) -> bytes:
        return self._exchange(bytes([register]), length)

    def _write(self, register: int, value: int) -> None:
        self._exchange(bytes([register, value]), 0)

    def _exchange(self, sent: bytes, length: int) -> bytes:
        try:
            return self._bus.exchange(self._address, sent, length)
        except OSError as error:
            # A motor's noise can spoil one transfer. If the chip has gone, setting it up again will show that.
            raise self._dropout(f"misses transfers ({error})") from None

    def _overflow(self) -> Overflow:
        return Overflow(self.name, f"Lighten the Pi's load, and see that I2C runs at 400 kHz. {_SPEED_UP}")

    def _dropout(self, cause: str) -> Dropout:
        remedy = "Check its supply, shorten its wires, and lead them away from the motor's"
        return Dropout("adc-fault", f"{self.name} {cause}", remedy)

    def _silence(self, error: OSError) -> MachineFault:
        remedy = "Check that I2C is enabled, the board's supply, and that SDA and SCL are not swapped"
        return MachineFault("adc-silent", f"{self.name} cannot be read: {error}", remedy)

    def close(self) -> None:
        self._bus.close()
