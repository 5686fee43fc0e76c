"""An I2C bus, opened with smbus2."""

from typing import Protocol


class I2cBus(Protocol):
    def exchange(self, address: int, sent: bytes, length: int = 0) -> bytes:
        """Write, and then read so many bytes after a repeated start. Raises OSError if no chip answers."""

    def close(self) -> None: ...


class SmbusBus:
    def __init__(self, device: str) -> None:
        try:
            import smbus2
        except ImportError:
            raise OSError("the smbus2 module is not installed") from None
        self._message, self._bus = smbus2.i2c_msg, smbus2.SMBus()
        try:
            self._bus.open(device)
        except OSError:
            self._bus.close()
            raise

    def exchange(self, address: int, sent: bytes, length: int = 0) -> bytes:
        # SMBus's own block read ends at 32 bytes.
        reads = [self._message.read(address, length)] if length else []
        self._bus.i2c_rdwr(self._message.write(address, sent), *reads)
        return b"".join(map(bytes, reads))

    def close(self) -> None:
        self._bus.close()
