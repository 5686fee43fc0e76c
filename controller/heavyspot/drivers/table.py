"""Every device, by its table in the stand file and its `driver` name. A device is imported when it is chosen."""

import pkgutil
from typing import TYPE_CHECKING

from heavyspot.errors import InputError

if TYPE_CHECKING:
    from heavyspot.drivers.device import Device

ENTRY_POINTS = "heavyspot.devices"
_MODBUS = "drives.modbus.settings:DriveSettings"
BUILT_IN = {
    "tach": {
        "pigpio": "tach.pigpio:PigpioTach",
        "gpiod": "tach.gpiod:GpiodTach",
        "sound-card": "sensors.sound_card:SoundTach",
    },
    "adc": {
        "mcp3208": "sensors.mcp3208:Mcp3208Settings",
        "ads131m04": "sensors.ads131m04:Ads131m04Settings",
        "adxl345": "sensors.adxl345:Adxl345Settings",
        "mpu6050": "sensors.mpu6050:Mpu6050Settings",
        "sound-card": "sensors.sound_card:SoundCard",
    },
    "drive": {
        "modbus-rtu": _MODBUS,
        "modbus-tcp": _MODBUS,
        "manual": "by_hand:HandDriveSettings",
        "esc": "drives.esc:EscSettings",
        "relay": "drives.relay:RelaySettings",
    },
    "placer": {"grbl": "tools.grbl.settings:PlacerSettings", "manual": "by_hand:HandPlacerSettings"},
    "laser": {"gate": "tools.laser.settings:LaserSettings"},
    "positioner": {"grbl": "tools.grbl.settings:PositionerSettings"},
    "drill": {"grbl": "tools.drill.settings:DrillSettings"},
}
"""The first of each is taken where a stand file names no driver."""
INIT_DEFAULTS = {"tach": "gpiod", "adc": "mcp3208", "drive": "manual", "placer": "manual"}
INIT_NOTES = {"tach": " pigpio does not run on a Pi 5.", "drive": " manual is you.", "placer": " manual is you."}


def default_driver(section: str) -> str:
    return next(iter(BUILT_IN[section]))


def find_device(section: str, driver: str) -> type["Device"]:
    if place := BUILT_IN[section].get(driver):
        device: type[Device] = pkgutil.resolve_name(f"heavyspot.drivers.{place}")
        return device
    from importlib.metadata import entry_points

    from heavyspot.drivers.device import ROLES

    points = {point.name.lower(): point for point in entry_points(group=ENTRY_POINTS)}
    if not (point := points.get(f"{section}.{driver}")):
        added = [name.partition(".")[2] for name in points if name.startswith(f"{section}.")]
        raise InputError(f"should be {' or '.join(map(repr, [*BUILT_IN[section], *added]))}, not {driver!r:.60}")
    try:
        device = point.load()
    except Exception as error:
        raise InputError(f"{point.value} cannot be loaded: {error!r:.200}") from None
    if not (isinstance(device, type) and issubclass(device, ROLES[section])):
        raise InputError(f"{point.value} is not a {ROLES[section].__name__}")
    if lacking := sorted(device.__abstractmethods__):
        raise InputError(f"{point.value} lacks {', '.join(lacking)}")
    return device
