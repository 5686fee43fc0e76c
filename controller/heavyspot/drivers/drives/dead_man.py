"""A pin that a script inside pigpiod holds, and lets go when the controller falls silent.

Only the script ever turns the motor on, and once it has run out it stays ended. So a controller that was
frozen cannot start the motor again as it wakes.
"""

import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from heavyspot.drivers.device import DriveDevice, Gpio
from heavyspot.drivers.findings import BOARD, DRIVE, Finding
from heavyspot.drivers.tach.pigpio import answering_host
from heavyspot.drivers.transports import Transports
from heavyspot.errors import MachineFault
from heavyspot.schema import Name, Port

if TYPE_CHECKING:
    import pigpio

    from heavyspot.doctor.host import Host

SILENCE_S = 0.75
_SLOTS, _INITING, _RUNNING = 32, 0, 2
_MARK = 0x48530000
"""With the pin's number, it tells our script from other programs'."""
# p0 is a counter, p1 the pin's value, p2 the mark, and p3 says that time has run out.
_SCRIPT = """
ld v0 p0 tick sta v1
tag 1 {write} p1 mils 10
lda p0 cmp v0 jz 2 sta v0 tick sta v1
tag 2 tick sub v1 cmp {silence_us} jm 1
ld p3 1 {write} {stop} mils 100 {write} {idle}
"""


class PinDriveDevice(DriveDevice):
    gpio: Gpio
    host: Name = "127.0.0.1"
    port: Port = 8888

    def pins(self) -> dict[str, int]:
        return {"gpio": self.gpio}

    def check_host(self, host: "Host") -> Iterator[Finding]:
        if self.host.lower() in ("localhost", "127.0.0.1", "::1") and re.search(r"(Pi|Module) 5", host.model):
            remedy = 'Use an earlier Pi, or a relay with dead_man = "permit"'
            yield BOARD.fault("pigpio-on-pi-5", "The drive needs pigpiod, which cannot run on a Pi 5", remedy)


class DeadManPin:
    """`stop` is the value that stops the motor, and `idle` the one that the pin is left at."""

    def __init__(
        self, settings: PinDriveDevice, transports: Transports, *, is_servo: bool, stop: int, idle: int
    ) -> None:
        self._settings, self._transports, self._gpio = settings, transports, settings.gpio
        self._is_servo, self._stop, self._idle = is_servo, stop, idle
        self._client: pigpio.pi | None = None
        self._script: int | None = None
        self._count = 0
        with self._daemon():
            pass

    def begin(self) -> None:
        """Start the script, with the motor stopped."""
        write = f"{'servo' if self._is_servo else 'w'} {self._gpio}"
        text = _SCRIPT.format(write=write, silence_us=round(SILENCE_S * 1e6), stop=self._stop, idle=self._idle)
        with self._daemon() as client:
            if self._script is not None:
                client.delete_script(self._script)
                self._script = None
            self._script = client.store_script(" ".join(text.split()).encode())
            self._await_change(client, _INITING)
            halted = client.script_status(self._script)[0]
            client.run_script(self._script, [self._count, self._stop, _MARK + self._gpio, 0])
            self._await_change(client, halted)

    def hold(self, value: int) -> None:
        """For the next `SILENCE_S`."""
        self._count = (self._count + 1) % 2**30
        with self._daemon() as client:
            if self._script is not None:
                client.update_script(self._script, [self._count, value])

    def is_held(self) -> bool:
        with self._daemon() as client:
            if self._script is None:
                return False
            state, parameters = client.script_status(self._script)
            return bool(state == _RUNNING and not parameters[3])

    def release(self) -> None:
        """Stop the motor now. The script then runs out by itself."""
        is_held = self.is_held()
        self.hold(self._stop)
        with self._daemon() as client:
            write = client.set_servo_pulsewidth if self._is_servo else client.write
            write(self._gpio, self._stop if is_held else self._idle)

    def is_on(self) -> bool:
        """As the pin itself is, whoever set it."""
        import pigpio

        with self._daemon() as client:
            if client.get_mode(self._gpio) != pigpio.OUTPUT:
                return False
            if not self._is_servo:
                return bool(client.read(self._gpio) != self._stop)
            try:
                return client.get_servo_pulsewidth(self._gpio) not in (self._stop, self._idle)
            except pigpio.error:
                return False

    def check(self) -> Iterator[Finding]:
        import pigpio

        with self._daemon() as client:
            mode = client.get_mode(self._gpio)
            client.delete_script(client.store_script(b"tick"))
        if mode not in (pigpio.INPUT, pigpio.OUTPUT):
            text = f"GPIO {self._gpio} belongs to another function, such as SPI, I2C or sound"
            yield DRIVE.fault("drive-pin", text, "Move the wire to a free pin, and change drive.gpio")
        elif self.is_on():
            text = f"GPIO {self._gpio} is telling the motor to run"
            yield DRIVE.fault("drive-running", text, "Cut the motor's power, and end whatever else uses the pin")
        else:
            yield DRIVE.ok("drive", f"pigpiod takes the dead-man script, and GPIO {self._gpio} is off")

    def close(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            with suppress(OSError):
                client.stop()

    def _await_change(self, client: "pigpio.pi", state: int) -> None:
        """A script has a thread of its own, which takes a moment."""
        for _ in range(100):
            if client.script_status(self._script)[0] != state:
                return
            self._transports.sleep(0.002)
        raise TimeoutError("the dead-man script does not start")

    @contextmanager
    def _daemon(self) -> Iterator["pigpio.pi"]:
        host, port = self._settings.host, self._settings.port
        remedy = "Start it with `pigpiod -l -n 127.0.0.1`. If the motor runs, cut its power"
        try:
            import pigpio
        except ImportError:
            raise MachineFault("drive-silent", "The pigpio module is not installed", "Install it") from None
        try:
            if self._client is None:
                self._client = self._transports.pigpio(answering_host(host, port, self._transports), port)
                self._script = self._find_script(self._client)
            yield self._client
        except (OSError, struct.error, pigpio.error) as error:
            # On the same connection, a late answer would pass for the next command's.
            self.close()
            cause = f"pigpiod at {host}:{port} cannot work GPIO {self._gpio}: {error}"
            raise MachineFault("drive-silent", cause, remedy) from None

    def _find_script(self, client: "pigpio.pi") -> int | None:
        """Scripts outlive their clients, and the daemon has room for only a few."""
        import pigpio

        for slot in range(_SLOTS):
            with suppress(pigpio.error):
                if client.script_status(slot)[1][2:3] == (_MARK + self._gpio,):
                    return slot
        return None
