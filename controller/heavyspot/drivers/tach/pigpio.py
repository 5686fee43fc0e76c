"""Edges from pigpiod: the tach, and the converter's timing pins, in one stream and so on one clock."""

import ipaddress
import itertools
import re
import struct
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import TYPE_CHECKING

import numpy as np

from heavyspot.drivers.device import DriverName, GpioTach, SensorDevice
from heavyspot.drivers.drives.permit import permit_fault
from heavyspot.drivers.findings import ACCESS, BOARD, EDGES, Finding
from heavyspot.drivers.gpio import PULSE_US
from heavyspot.drivers.roles import Edges, Wait
from heavyspot.drivers.transports import Stream, Transports
from heavyspot.errors import MachineFault
from heavyspot.schema import Name, Port

if TYPE_CHECKING:
    import pigpio

    from heavyspot.doctor.context import CheckContext
    from heavyspot.doctor.host import Host

_REPORT = np.dtype([("sequence", "<u2"), ("flags", "<u2"), ("tick", "<u4"), ("levels", "<u4")])
_OPEN_NOTIFICATIONS = struct.pack("<IIII", 99, 0, 0, 0)
_TICK = struct.pack("<IIII", 16, 0, 0, 0)
_WRITE, _TRIGGER = 4, 37
_ANSWER_S = 0.25
_WAVE_HZ, _WAVE_STEPS = 50, 4000
_LISTENING = "0A"
_SAMPLE_STEP_US = 5
_START_US = 2000
_LOOPBACK = ("127.0.0.1", "::1")
_START_IT = (
    "Start it with `pigpiod -l -n 127.0.0.1`. On a Pi 5, or where it is no longer packaged, "
    'set tach.driver = "gpiod"'
)


class PigpioTach(GpioTach):
    driver: DriverName = "pigpio"
    host: Name = "127.0.0.1"
    port: Port = 8888
    ignored_keys = {"chip": "pinctrl-*", "chip_devices": "/dev/gpiochip*"}
    sees_pins_in_use = True
    loss_remedy = ". Lengthen pigpiod's buffer with -b, and close any other client that has stopped reading"

    def open(self, sensors: SensorDevice, transports: Transports) -> "PigpioEdges":
        return PigpioEdges(self, sensors, transports)

    def open_permit(self, gpio: int, transports: Transports) -> "_PigpioPermit":
        return _PigpioPermit(gpio, self, transports)

    def glitch_filter_us(self) -> int:
        return self.glitch_us

    def check_host(self, host: "Host") -> Iterator[Finding]:
        if self.host.lower() not in ("localhost", *_LOOPBACK):
            return
        if host.is_pi and re.search(r"(Pi|Module) 5", host.model):
            remedy = 'Set tach.driver = "gpiod", wire chip select to a spare pin too, and give that as '
            yield BOARD.fault("pigpio-on-pi-5", "pigpiod cannot run on a Pi 5", f"{remedy}adc.chip_select_gpio")
        if _listens_abroad(host, self.port):
            text = f"pigpiod listens on port {self.port} beyond loopback, and asks for no password"
            yield ACCESS.warning("pigpiod-exposed", text, "Start it as `pigpiod -l -n 127.0.0.1`")

    def check(self, context: "CheckContext") -> Iterator[Finding]:
        with closing(self.open(context.stand.adc, context.transports)) as source, source.client() as client:
            version = int(client.get_pigpio_version())
        yield EDGES.ok("edges", f"pigpiod {version} answers at {self.host}:{self.port}", version=version)

    @contextmanager
    def square_wave(self, gpio: int, context: "CheckContext") -> Iterator[Wait]:
        import pigpio

        counts = itertools.count()

        def move_the_edge() -> None:
            if not (count := next(counts)):
                client.set_PWM_frequency(gpio, _WAVE_HZ)
                client.set_PWM_range(gpio, _WAVE_STEPS)
            context.heed_abort()
            # The rising edges keep step with the samples, perhaps. The falling ones are moved about among them.
            client.set_PWM_dutycycle(gpio, _WAVE_STEPS // 2 + 77 * count % 201)

        try:
            with ExitStack() as opened:
                with closing(self.open(context.stand.adc, context.transports)) as source:
                    client = opened.enter_context(source.client())
                if client.get_mode(gpio) != pigpio.INPUT:
                    raise MachineFault("jumper", f"GPIO {gpio} is in use, and was left alone", "Take another pin")
                opened.callback(client.set_glitch_filter, gpio, 0)
                opened.callback(client.set_mode, gpio, pigpio.INPUT)
                opened.callback(client.set_PWM_dutycycle, gpio, 0)
                yield move_the_edge
        except (OSError, struct.error, pigpio.error) as error:
            cause = f"pigpiod cannot drive GPIO {gpio}: {error}"
            raise MachineFault("jumper", cause, "Take a pin that its -x mask allows") from None


def connect(host: str, port: int, transports: Transports) -> tuple[Stream, str]:
    """A connection to the daemon, and the host that took it.

    `pigpiod -l` alone listens on ::1 only, and `localhost` may not resolve without a network.
    """
    if host.lower() in ("localhost", *_LOOPBACK):
        first, host = _LOOPBACK[::-1] if host == "::1" else _LOOPBACK
        with suppress(OSError):
            return transports.tcp(first, port), first
    return transports.tcp(host, port), host


def answering_host(host: str, port: int, transports: Transports) -> str:
    """For the pigpio client, which would wait for ever while connecting to a stalled daemon."""
    line, host = connect(host, port, transports)
    with closing(line):
        line.send(_TICK)
        if not line.receive(_ANSWER_S):
            raise TimeoutError("no answer")
    return host


class PigpioEdges:
    """The pigpio client sets the pins up. Reports come on a socket of our own and are parsed in bulk,
    since a callback for each would not keep up with two reports a conversion."""

    sees_both_edges = True
    patience_s = 0.06
    # An overrun of its ring of samples, 100 ms at the shortest, leaves no gap in the reports' numbers.
    unseen_loss_s = 0.1

    def __init__(self, settings: PigpioTach, sensors: SensorDevice, transports: Transports) -> None:
        self._settings, self._transports = settings, transports
        # The glitch filter stamps an edge once it has proved steady. Sampling adds half a step on average.
        filter_us = -(-settings.glitch_us // _SAMPLE_STEP_US) * _SAMPLE_STEP_US
        self._delays_us = dict.fromkeys(sensors.pins().values(), _SAMPLE_STEP_US / 2)
        self._delays_us[settings.gpio] = filter_us + _SAMPLE_STEP_US / 2
        self._unparsed = b""
        self._commands: Stream | None = None
        self._sequence: int | None = None
        self.losses = 0
        try:
            import pigpio
        except ImportError:
            raise self._fault("the pigpio module is not installed") from None
        try:
            with ExitStack() as opened:
                self._reports, self._host = connect(settings.host, settings.port, transports)
                opened.callback(self._reports.close)
                self._subscribe()
                opened.pop_all()
        except (OSError, struct.error, pigpio.error) as error:
            raise self._fault(error) from None
        # Setting the glitch filter can fire an edge by itself.
        self._tach_from_us = self._tick_us + filter_us + _START_US
        # Nothing has been converted yet, so the chip is deselected, whatever the daemon said.
        if (select_gpio := sensors.select_gpio()) is not None:
            self._levels |= 1 << select_gpio

    def _subscribe(self) -> None:
        import pigpio

        # This comes first, because the client would wait for ever while connecting to a stalled daemon.
        self._reports.send(_OPEN_NOTIFICATIONS)
        if not (answer := self._reports.receive(2.0)):
            raise self._stalled()
        if (handle := struct.unpack("<12xi", answer)[0]) < 0:
            raise pigpio.error(pigpio.error_text(handle))
        tach = self._settings
        with self.client() as client:
            # Chip select belongs to the SPI driver, so its mode is never touched.
            client.set_mode(tach.gpio, pigpio.INPUT)
            pulls = {"up": pigpio.PUD_UP, "down": pigpio.PUD_DOWN, "none": pigpio.PUD_OFF}
            client.set_pull_up_down(tach.gpio, pulls[tach.pull])
            client.set_glitch_filter(tach.gpio, tach.glitch_us)
            self._levels = int(client.read_bank_1())
            self._tick_us = int(client.get_current_tick())
            client.notify_begin(handle, sum(1 << gpio for gpio in self._delays_us))

    @contextmanager
    def client(self) -> Iterator["pigpio.pi"]:
        client = self._transports.pigpio(self._host, self._settings.port)
        try:
            yield client
        finally:
            # Left open, the client's own thread would spin at full load if the daemon died.
            client.stop()

    def read(self, timeout_s: float) -> dict[int, Edges]:
        try:
            data = self._unparsed + self._reports.receive(timeout_s)
        except OSError as error:
            raise self._fault(f"it has ended ({error})") from None
        whole = len(data) // _REPORT.itemsize
        self._unparsed = data[whole * _REPORT.itemsize :]
        if not whole:
            return {}
        reports = np.frombuffer(data, _REPORT, whole)
        is_first, newest = self._sequence is None, int(reports["sequence"][-1])
        self.losses += self._sequence is not None and (newest - self._sequence - whole) % 2**16 != 0
        self._sequence = newest
        if reports["flags"].any():
            reports = reports[reports["flags"] == 0]
        if not reports.size:
            return {}

        # Differences taken in 32 bits are right across the tick's wrap, which comes every 72 minutes.
        ticks = np.concatenate(([np.uint32(self._tick_us & 0xFFFFFFFF)], reports["tick"]))
        ticks_us = self._tick_us + np.cumsum((ticks[1:] - ticks[:-1]).view(np.int32), dtype=np.int64)
        levels = np.concatenate(([np.uint32(self._levels)], reports["levels"]))
        changes = levels[1:] ^ levels[:-1]
        if is_first or ticks_us[0] < self._tach_from_us:
            # The tach may also have moved since its level was read, which would look like an edge just now.
            uncertain = max(int(np.searchsorted(ticks_us, self._tach_from_us)), is_first)
            changes[:uncertain] &= ~np.uint32(1 << self._settings.gpio)
        self._tick_us, self._levels = int(ticks_us[-1]), int(levels[-1])

        edges = {}
        for gpio, delay_us in self._delays_us.items():
            changed = (changes & np.uint32(1 << gpio)).nonzero()[0]
            rising = (levels[changed + 1] & np.uint32(1 << gpio)).astype(bool)
            edges[gpio] = Edges((ticks_us[changed] - delay_us) * 1e-6, rising)
        return edges

    def now_s(self) -> float:
        try:
            self._commands = self._commands or self._transports.tcp(self._host, self._settings.port)
            self._commands.send(_TICK)
            if len(answer := self._commands.receive(_ANSWER_S)) != len(_TICK):
                raise self._stalled()
        except OSError as error:
            raise self._fault(f"it has ended ({error})") from None
        self._tick_us += (int.from_bytes(answer[12:], "little") - self._tick_us + 2**31) % 2**32 - 2**31
        return float(self._tick_us * 1e-6)

    def check_alive(self) -> None:
        try:
            with closing(self._transports.tcp(self._host, self._settings.port)) as line:
                line.send(_TICK)
                answer = line.receive(0.1)
        except OSError as error:
            raise self._fault(f"it has ended ({error})") from None
        if not answer:
            raise self._stalled()

    def _stalled(self) -> MachineFault:
        return self._fault("it has stalled", "Restart it, and close any other client that has stopped reading")

    def _fault(self, cause: Exception | str, remedy: str = _START_IT) -> MachineFault:
        address = f"{self._settings.host}:{self._settings.port}"
        return MachineFault("edges-silent", f"pigpiod at {address} cannot be used: {cause}", remedy)

    def close(self) -> None:
        self._reports.close()
        if self._commands:
            self._commands.close()


class _PigpioPermit:
    """The daemon ends each pulse itself, so the controller's death cannot leave the pin high."""

    def __init__(self, gpio: int, tach: PigpioTach, transports: Transports) -> None:
        self._gpio, self._tach, self._transports = gpio, tach, transports
        self._daemon: Stream | None = None
        self._command(struct.pack("<4I", _WRITE, gpio, 0, 0))

    def renew(self) -> None:
        if self._daemon is None:
            # A write also makes the pin an output, which a trigger does not.
            self._command(struct.pack("<4I", _WRITE, self._gpio, 0, 0))
        self._command(struct.pack("<5I", _TRIGGER, self._gpio, PULSE_US, 4, 1))

    def _command(self, request: bytes) -> None:
        try:
            self._daemon = self._daemon or connect(self._tach.host, self._tach.port, self._transports)[0]
            self._daemon.send(request)
            if len(answer := self._daemon.receive(_ANSWER_S)) != 16:
                raise TimeoutError("no answer")
            if (code := struct.unpack("<12xi", answer)[0]) < 0:
                raise OSError(f"error {code}")
        except OSError as error:
            # On the same connection, a late answer would pass for the next pulse's.
            self.close()
            raise permit_fault(
                self._gpio, f"pigpiod: {error}", "Check that pigpiod runs and may write the pin"
            ) from None

    def close(self) -> None:
        if self._daemon:
            self._daemon.close()
        self._daemon = None


def _listens_abroad(host: "Host", port: int) -> bool:
    for table in ("/proc/net/tcp", "/proc/net/tcp6"):
        for words in re.findall(rf"(?m)^ *\d+: ([0-9A-F]+):{port:04X} \S+ {_LISTENING} ", host.text(table)):
            # The kernel prints each 32 bits of an address in the processor's order.
            packed = b"".join(int(word, 16).to_bytes(4, sys.byteorder) for word in re.findall(".{8}", words))
            address = ipaddress.ip_address(packed)
            if not (getattr(address, "ipv4_mapped", None) or address).is_loopback:
                return True
    return False
