"""What `heavyspot init` says of a converter on /dev/spidev0.0."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from heavyspot.doctor.host import Host


def open_bus(host: "Host") -> str | None:
    return "SPI is on, but its chip is not known" if host.matching("/dev/spidev0.*") else None


def bus_wiring(chip: str, clock: str, data_out: str, data_in: str, select: str, watching_gpio: int) -> list[str]:
    """The names are the chip's own."""
    also = "" if watching_gpio == 8 else f", and also to GPIO {watching_gpio}"
    wires = {clock: "GPIO 11", data_out: "GPIO 9", data_in: "GPIO 10", select: f"GPIO 8{also}"}
    return [f"{chip} {own} to {pin}" for own, pin in wires.items()]
