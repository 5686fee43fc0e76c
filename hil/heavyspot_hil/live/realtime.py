"""The rig in real time, behind the sockets, terminals and device file that real client libraries open."""

import asyncio
import contextlib
import importlib.util
import os
import shutil
import struct
import subprocess
import termios
import time
import tty
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from heavyspot_hil.emulators.boards import Boards
from heavyspot_hil.emulators.drive import RtuLink, TcpLink
from heavyspot_hil.emulators.pigpiod import Connection
from heavyspot_hil.live.gpio_server import GpioServer
from heavyspot_hil.memory import Link, is_broken
from heavyspot_hil.rig import Rig

_TICK_S = 0.01
_LOOP_STEP_S = 0.002
"""The event loop cannot sleep for much less."""
_BAUDS = {getattr(termios, f"B{baud}"): baud for baud in (4800, 9600, 19200, 38400, 57600, 115200)}
Handler = Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None]]


@dataclass(frozen=True)
class Addresses:
    pigpio_port: int
    modbus_port: int
    drive_device: str
    placer_device: str
    gate_device: str
    spi_device: str
    second_spi_device: str
    i2c_device: str | None
    gpio_devices: str | None
    """None where the shim cannot be built."""
    environment: dict[str, str]
    """What the controller's process needs for the real spidev and gpiod modules to reach the rig."""
    notes: list[str]


class RealTimeRig:
    """One event loop runs everything, so the rig needs no lock."""

    def __init__(self, rig: Rig, folder: Path) -> None:
        self._rig, self._folder = rig, folder
        self._origin_s = time.monotonic() - rig.now_s
        rig.gpio.booted_s = self._origin_s
        self._outlets: dict[Link, Callable[[bytes], object]] = {}
        self._hang_ups: dict[Link, Callable[[], None]] = {}
        self._servers: list[asyncio.Server] = []
        self._gpio = GpioServer(rig.gpio, folder)
        # The rig's clock runs ahead by an SPI message at a time, which is too coarse for the gaps between frames.
        rig.drive.clock = time.monotonic

    async def open(self) -> Addresses:
        bus, chips = self._folder / "spi.socket", self._folder / "gpio.socket"
        i2c, i2c_device = self._folder / "i2c.socket", self._folder / "i2c-1"
        for path, ioctl in (
            (bus, partial(self._spi_ioctl, 0)),
            (f"{bus}.1", partial(self._spi_ioctl, 1)),
            (i2c, lambda request, payload: self._rig.i2c_transfer(payload)),
        ):
            self._servers.append(await asyncio.start_unix_server(partial(self._serve_bus, ioctl), path))
        second_spi_device = f"socket://{bus}.1"
        self._servers.append(await asyncio.start_unix_server(self._gpio.serve, chips))
        shim, environment, spi_device, notes = self._folder / "ioctl_shim.so", {}, f"socket://{bus}", []
        if not (lack := _compile_shim(shim)):
            environment = {"LD_PRELOAD": str(shim), "HEAVYSPOT_HIL_SPI": str(bus), "HEAVYSPOT_HIL_GPIO": str(chips)}
            environment["HEAVYSPOT_HIL_I2C"] = str(i2c)
            i2c_device.touch()
        if lack or importlib.util.find_spec("spidev") is None:
            lack = lack or "no spidev module"
            notes.append(f"There is {lack}, so SPI goes over a socket and not through the spidev module.")
        else:
            spi_device = str(self._folder / "spidev0.0")
            Path(spi_device).touch()
            # The shim knows the second chip select by its file's size.
            second_spi_device = str(self._folder / "spidev0.1")
            Path(second_spi_device).write_text("1")
        return Addresses(
            pigpio_port=await self._listen(lambda: Connection(self._rig.pigpiod)),
            modbus_port=await self._listen(lambda: TcpLink(self._rig.drive)),
            drive_device=self._terminal(RtuLink(self._rig.drive)),
            placer_device=self._terminal(self._rig.grbl),
            gate_device=self._terminal(self._rig.gate),
            spi_device=spi_device,
            second_spi_device=second_spi_device,
            i2c_device=str(i2c_device) if environment else None,
            gpio_devices=self._gpio.devices if environment else None,
            environment=environment,
            notes=notes,
        )

    async def keep_time(self) -> None:
        while True:
            await asyncio.sleep(_TICK_S)
            self._catch_up()
            self._flush()

    def _catch_up(self) -> None:
        self._rig.advance_to(time.monotonic() - self._origin_s)

    def _flush(self) -> None:
        # An SPI message is worked out ahead of the clock, and its edges must not arrive early.
        is_ahead = self._lead_s() > 0
        if not is_ahead:
            self._gpio.flush()
        for link, write in self._outlets.items():
            if is_broken(link):
                self._hang_ups[link]()
            elif link.outbox and not (is_ahead and isinstance(link, Connection) and link.watched):
                with contextlib.suppress(OSError):
                    write(bytes(link.outbox))
                link.outbox.clear()

    def _lead_s(self) -> float:
        return self._rig.host_s - (time.monotonic() - self._origin_s)

    def _feed(self, link: Link, data: bytes) -> None:
        self._catch_up()
        link.feed(data)
        self._flush()

    async def _listen(self, accept: Callable[[], Link]) -> int:
        async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            link = accept()
            self._outlets[link] = lambda data: None if writer.is_closing() else writer.write(data)
            self._hang_ups[link] = writer.close
            with (
                contextlib.suppress(OSError, asyncio.CancelledError),
                contextlib.closing(writer),
                contextlib.closing(link),
            ):
                while data := await reader.read(4096):
                    self._feed(link, data)
            del self._outlets[link], self._hang_ups[link]

        self._servers.append(await asyncio.start_server(serve, "127.0.0.1", 0))
        return int(self._servers[-1].sockets[0].getsockname()[1])

    def _terminal(self, link: Link) -> str:
        # The client's end is kept open too, or the line would hang up each time the client closed it.
        ours, theirs = os.openpty()
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        self._outlets[link] = lambda data: os.write(ours, data)

        def on_readable() -> None:
            if isinstance(link, RtuLink):
                # A pseudo-terminal keeps the speed that its client set, but no parity.
                link.baud = _BAUDS.get(termios.tcgetattr(theirs)[5], 0)
            with contextlib.suppress(BlockingIOError):
                self._feed(link, os.read(ours, 4096))

        asyncio.get_running_loop().add_reader(ours, on_readable)
        return os.ttyname(theirs)

    def _spi_ioctl(self, select: int, request: int, payload: bytes) -> bytes:
        boards = self._rig.converter.boards if isinstance(self._rig.converter, Boards) else []
        return self._rig.spi_ioctl(request, payload, str(boards[select].place) if select < len(boards) else "")

    async def _serve_bus(
        self, ioctl: Callable[[int, bytes], bytes], reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        with contextlib.suppress(OSError, EOFError, asyncio.CancelledError), contextlib.closing(writer):
            while True:
                request, length = struct.unpack("<II", await reader.readexactly(8))
                payload = await reader.readexactly(length)
                if isinstance(boards := self._rig.converter, Boards):
                    # The driver times a chip's clock by these replies, so they must not wait for the physics.
                    boards.busy_until_s = max(boards.busy_until_s, time.monotonic() - self._origin_s)
                else:
                    self._catch_up()
                try:
                    error, reply = 0, ioctl(request, payload)
                except OSError as refusal:
                    error, reply = refusal.errno or 1, b""
                if 0 < (lead_s := self._lead_s()) < _LOOP_STEP_S:
                    time.sleep(lead_s)
                while self._lead_s() > 0:
                    await asyncio.sleep(self._lead_s())
                self._flush()
                writer.write(struct.pack("<II", error, len(reply)) + reply)


def _compile_shim(shim: Path) -> str | None:
    """Returns what is lacking, if anything."""
    if (compiler := shutil.which(os.environ.get("CC", "cc"))) is None:
        return "no C compiler"
    source = Path(__file__).with_name("ioctl_shim.c")
    command = [compiler, "-O2", "-shared", "-fPIC", "-o", str(shim), str(source), "-ldl"]
    failed = subprocess.run(command, capture_output=True, check=False).returncode
    return "no way to compile the ioctl shim" if failed else None
