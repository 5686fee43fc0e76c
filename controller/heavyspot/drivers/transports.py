"""The wires under the drivers. On a Pi they are sockets and device files; a test rig may bring its own."""

import contextlib
import select
import socket
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, Protocol

from heavyspot.drivers.gpio import GpioChip, find_chips
from heavyspot.drivers.i2c import I2cBus, SmbusBus
from heavyspot.drivers.sound import PortAudioInput, SoundInput
from heavyspot.drivers.spi import SpiBus, open_spi

if TYPE_CHECKING:
    import pigpio

_CONNECT_TIMEOUT_S = 2.0


class DriveLine(NamedTuple):
    """TCP where there is a host, and otherwise serial."""

    host: str | None
    port: int
    timeout_s: float
    device: str
    baud: int
    parity: str
    stop_bits: int


class Stream(Protocol):
    """A two-way line of bytes. Trouble raises OSError."""

    def send(self, data: bytes) -> None: ...

    def receive(self, timeout_s: float) -> bytes:
        """Whatever has come, waiting this long for the first of it."""

    def close(self) -> None: ...


class Transports(Protocol):
    def now_s(self) -> float:
        """A clock that never steps."""

    def sleep(self, duration_s: float) -> None: ...

    def repeat(self, period_s: float, callback: Callable[[], None]) -> Callable[[], None]:
        """Call back from another thread while real time passes, until the function returned is called."""

    def pigpio(self, host: str, port: int) -> "pigpio.pi": ...

    def gpio_chips(self, devices: str) -> list[GpioChip]:
        """Those whose device files match this pattern."""

    def tcp(self, host: str, port: int) -> Stream: ...

    def serial(self, device: str, baud: int) -> Stream: ...

    def spi(self, device: str, mode: int, clock_hz: int) -> SpiBus: ...

    def sound(self, device: str, rate_hz: int, inputs: int, frames: int) -> SoundInput: ...

    def i2c(self, device: str) -> I2cBus: ...

    def drive(self, line: DriveLine) -> Stream: ...


class SystemTransports:
    def now_s(self) -> float:
        return time.monotonic()

    def sleep(self, duration_s: float) -> None:
        time.sleep(duration_s)

    def repeat(self, period_s: float, callback: Callable[[], None]) -> Callable[[], None]:
        stopped = threading.Event()

        def run() -> None:
            while not stopped.wait(period_s):
                callback()

        def stop() -> None:
            stopped.set()
            thread.join()

        thread = threading.Thread(target=run, name="repeat", daemon=True)
        thread.start()
        return stop

    def pigpio(self, host: str, port: int) -> "pigpio.pi":
        import pigpio

        client = pigpio.pi(host, port, show_errors=False)
        if not client.connected:
            raise ConnectionRefusedError("no daemon answers")
        # The client would otherwise wait for ever on a stalled daemon.
        client.sl.s.settimeout(_CONNECT_TIMEOUT_S)
        return client

    def gpio_chips(self, devices: str) -> list[GpioChip]:
        return find_chips(devices)

    def tcp(self, host: str, port: int) -> Stream:
        return _TcpStream(host, port)

    def serial(self, device: str, baud: int) -> Stream:
        return _SerialStream(device, baud)

    def spi(self, device: str, mode: int, clock_hz: int) -> SpiBus:
        return open_spi(device, mode, clock_hz)

    def sound(self, device: str, rate_hz: int, inputs: int, frames: int) -> SoundInput:
        return PortAudioInput(device, rate_hz, inputs, frames)

    def i2c(self, device: str) -> I2cBus:
        return SmbusBus(device)

    def drive(self, line: DriveLine) -> Stream:
        if line.host:
            return _TcpStream(line.host, line.port, line.timeout_s)
        return _SerialStream(line.device, line.baud, line.parity, line.stop_bits)


class _TcpStream:
    def __init__(self, host: str, port: int, timeout_s: float = _CONNECT_TIMEOUT_S) -> None:
        self._timeout_s = timeout_s
        try:
            self._socket = socket.create_connection((host, port), timeout_s)
        except UnicodeError:
            raise OSError("that is not a host's name") from None

    def send(self, data: bytes) -> None:
        self._socket.settimeout(self._timeout_s)
        self._socket.sendall(data)

    def receive(self, timeout_s: float) -> bytes:
        # pigpiod leaves Nagle's algorithm on, so a delayed acknowledgement would hold its reports 40 ms.
        with contextlib.suppress(AttributeError):
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        self._socket.settimeout(timeout_s)
        try:
            data = self._socket.recv(1 << 18)
        except (TimeoutError, BlockingIOError):
            return b""
        if not data:
            raise ConnectionResetError("the connection was closed")
        return data

    def close(self) -> None:
        self._socket.close()


class _SerialStream:
    def __init__(self, device: str, baud: int, parity: str = "none", stop_bits: int = 1) -> None:
        import termios

        import serial

        try:
            self._port = serial.Serial(
                device, baud, 8, parity[0].upper(), stop_bits, timeout=0, write_timeout=0.2, exclusive=True
            )
        except (ValueError, termios.error):
            raise OSError(f"the port does not take {baud} baud with parity {parity}") from None

    def send(self, data: bytes) -> None:
        self._port.write(data)

    def receive(self, timeout_s: float) -> bytes:
        # Changing pyserial's own timeout would set the port up again each time.
        waiting = select.poll()
        waiting.register(self._port, select.POLLIN)
        return self._port.read(4096) if waiting.poll(1000 * max(timeout_s, 0)) else b""

    def close(self) -> None:
        self._port.close()
