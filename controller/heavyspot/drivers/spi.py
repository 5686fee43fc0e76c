"""Many SPI transfers in one system call, which the spidev module cannot do by itself."""

import ctypes
import os
import socket
import struct
from contextlib import closing
from typing import Protocol

import numpy as np

SOCKET_SCHEME = "socket://"

# struct spi_ioc_transfer, from linux/spi/spidev.h
_TRANSFER = np.dtype(
    [
        ("tx", "<u8"),
        ("rx", "<u8"),
        ("length", "<u4"),
        ("clock_hz", "<u4"),
        ("delay_us", "<u2"),
        ("bits", "u1"),
        ("cs_change", "u1"),
        ("unused", "<u4"),
    ]
)
_WRITE_MODE = 0x40016B01
_WRITE_MAX_SPEED = 0x40046B04


class SpiBatch:
    """Frames of equal length, each under a chip-select pulse of its own. Build it once and run it often."""

    def __init__(self, frames: list[bytes], clock_hz: int, delay_us: int = 0) -> None:
        count, length = len(frames), len(frames[0])
        self.sent = np.frombuffer(b"".join(frames), np.uint8).copy().reshape(count, length)
        self.received = np.zeros_like(self.sent)
        transfers = np.zeros(count, _TRANSFER)
        offsets = np.arange(count, dtype=np.uint64) * np.uint64(length)
        transfers["tx"] = np.uint64(self.sent.ctypes.data) + offsets
        transfers["rx"] = np.uint64(self.received.ctypes.data) + offsets
        transfers["length"], transfers["clock_hz"], transfers["bits"] = length, clock_hz, 8
        transfers["delay_us"] = delay_us
        # On the last transfer the flag means the opposite: it would leave the chip selected.
        transfers["cs_change"][:-1] = 1
        self.transfers = bytearray(transfers.tobytes())
        self.request = 0x40006B00 | len(self.transfers) << 16


class SpiBus(Protocol):
    def run(self, batch: SpiBatch) -> None:
        """Fills `batch.received`. Raises OSError, with EMSGSIZE where the kernel's buffer is too small."""

    def close(self) -> None: ...


def open_spi(device: str, mode: int, clock_hz: int) -> SpiBus:
    if device.startswith(SOCKET_SCHEME):
        return _SocketBus(device.removeprefix(SOCKET_SCHEME), mode, clock_hz)
    return _SpidevBus(device, mode, clock_hz)


def ask_once(device: str, mode: int, frame: bytes) -> bytes:
    """Slowly, and leaving the mode as it was, since the device may be another program's."""
    try:
        import spidev
    except ImportError:
        raise OSError("the spidev module is not installed") from None
    with closing(spidev.SpiDev()) as bus:
        bus.open_path(device)
        usual, bus.mode = bus.mode, mode
        try:
            # The first transfer brings the clock to this mode's resting level.
            return [bytes(bus.xfer2(list(frame), 500_000)) for _ in range(2)][-1]
        finally:
            bus.mode = usual


class _SpidevBus:
    def __init__(self, device: str, mode: int, clock_hz: int) -> None:
        try:
            import spidev
        except ImportError:
            raise OSError("the spidev module is not installed") from None
        self._device = spidev.SpiDev()
        self._device.open_path(device)
        self._device.mode = mode
        self._device.max_speed_hz = clock_hz
        # fcntl.ioctl keeps the GIL for a buffer of over 1024 bytes, which would hold each block back for the next.
        self._ioctl = ctypes.CDLL(None, use_errno=True).ioctl
        self._ioctl.argtypes = ctypes.c_int, ctypes.c_ulong, ctypes.c_void_p

    def run(self, batch: SpiBatch) -> None:
        transfers = ctypes.byref(ctypes.c_char.from_buffer(batch.transfers))
        if self._ioctl(self._device.fileno(), batch.request, transfers) < 0:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))

    def close(self) -> None:
        self._device.close()


class _SocketBus:
    """spidev's ioctls over a Unix socket, for a bus that another process provides."""

    def __init__(self, path: str, mode: int, clock_hz: int) -> None:
        self._socket = socket.socket(socket.AF_UNIX)
        self._socket.settimeout(2.0)
        self._socket.connect(path)
        self._replies = self._socket.makefile("rb")
        self._ioctl(_WRITE_MODE, bytes([mode]))
        self._ioctl(_WRITE_MAX_SPEED, struct.pack("<I", clock_hz))

    def run(self, batch: SpiBatch) -> None:
        reply = self._ioctl(batch.request, bytes(batch.transfers) + batch.sent.tobytes())
        batch.received[:] = np.frombuffer(reply, np.uint8).reshape(batch.received.shape)

    def _ioctl(self, request: int, payload: bytes) -> bytes:
        self._socket.sendall(struct.pack("<II", request, len(payload)) + payload)
        header = self._replies.read(8)
        if len(header) < 8:
            raise ConnectionResetError("the bus was closed")
        error, length = struct.unpack("<II", header)
        if error:
            raise OSError(error, os.strerror(error))
        return self._replies.read(length)

    def close(self) -> None:
        self._replies.close()
        self._socket.close()
