"""Any stand, with another converter, edge source or drive, or with a person in a device's place."""

import tomllib
from dataclasses import dataclass
from typing import Any

from heavyspot.config.stand import Stand
from heavyspot.config.toml import as_toml
from heavyspot.drivers.table import default_driver
from heavyspot.errors import InputError
from heavyspot_hil.emulators.drive import Drive
from heavyspot_hil.emulators.drive_makes import MAKES
from heavyspot_hil.rig import CHIP_SELECT_GPIO, DIVIDER, PERMIT_GPIO, READY_GPIO, SPARE_SELECT_GPIO, Rig
from heavyspot_hil.wiring import make_of

CONVERTERS = ("mcp3208", "ads131m04")
EDGE_SOURCES = ("pigpio", "gpiod")
BY_HAND = ("nothing", "drive", "placer", "both")
DRIVES = tuple(MAKES)
Tables = dict[str, Any]


@dataclass(frozen=True)
class Hardware:
    """None leaves a device as the stand file has it."""

    converter: str | None = None
    edges: str | None = None
    by_hand: str = BY_HAND[0]
    drive: str | None = None
    is_drive_set_up: bool = True
    has_permit: bool = False

    def __post_init__(self) -> None:
        for kind, name, names in (
            ("converter", self.converter, CONVERTERS),
            ("edge source", self.edges, EDGE_SOURCES),
            ("part for a person", self.by_hand, BY_HAND),
            ("drive", self.drive, DRIVES),
        ):
            if name is not None and name not in names:
                raise InputError(f"the rig has no {kind} {name!r}: choose from {', '.join(names)}")

    def fit(self, rig: Rig) -> None:
        """To a rig that is built as the examples are."""
        rig.has_permit_relay = self.has_permit
        if self.converter == "ads131m04":
            rig.fit_ads131m04()
        if self.drive not in (None, DRIVES[0]) or not self.is_drive_set_up:
            rig.drive = Drive(rig.motor, self.drive or DRIVES[0], is_set_up=self.is_drive_set_up)

    def rewrite(self, stand: str) -> str:
        return as_toml(self.change(tomllib.loads(stand)))

    def change(self, tables: Tables) -> Tables:
        """A valid stand file's tables, as its owner would change them."""
        stand: Tables = _lower_keys(tables)
        adc, tach, drive = stand.setdefault("adc", {}), stand["tach"], stand["drive"]
        if self.converter and self.converter != _driver(stand, "adc"):
            if _driver(stand, "adc") not in CONVERTERS:
                raise InputError(f"--adc: a converter cannot take the place of the {_driver(stand, 'adc')}")
            adc = stand["adc"] = _only(adc, "device", "chip_select_gpio") | {"driver": self.converter}
            for channel in stand["channel"]:
                channel.pop("bias_v", None)
            if self.converter == "ads131m04":
                adc["ready_gpio"] = READY_GPIO
                for channel in stand["channel"]:
                    channel["volts_per_unit"] = float(channel["volts_per_unit"]) * DIVIDER
        if self.edges and self.edges != _driver(stand, "tach"):
            tach["driver"] = self.edges
            is_on_select = adc.get("chip_select_gpio", CHIP_SELECT_GPIO) == CHIP_SELECT_GPIO
            if self.edges == "gpiod" and is_on_select and _driver(stand, "adc") in CONVERTERS:
                adc["chip_select_gpio"] = SPARE_SELECT_GPIO
        if self.drive and self.drive != make_of(Stand.model_validate(stand).drive):
            line = {"device": "/dev/ttyUSB0", "ramp_rpm_s": 1000, "rpm_per_hz": 60}
            drive = stand["drive"] = line | _only(drive, *line, "coast_s")
            drive |= {"driver": "modbus-rtu", "profile": self.drive}
            drive |= {"full_scale_hz": 250} if self.drive == "abb-acs550" else {}
        if self.by_hand in ("drive", "both"):
            drive["driver"] = "manual"
        if self.by_hand in ("placer", "both") and "placer" in stand:
            stand["placer"]["driver"] = "manual"
        if self.by_hand in ("placer", "both") and "drill" in stand:
            stand["drill"] = _only(stand["drill"], *stand["drill"].keys() - {"engage", "release"})
            stand["drill"]["indexer"] = "hand"
        return stand | ({"permit": {"gpio": PERMIT_GPIO}} if self.has_permit else {})


def _lower_keys(value: Any) -> Any:
    """A copy."""
    if isinstance(value, dict):
        return {key.strip().lower(): _lower_keys(item) for key, item in value.items()}
    return [_lower_keys(item) for item in value] if isinstance(value, list) else value


def _driver(stand: Tables, section: str) -> str:
    return str(stand[section].get("driver", default_driver(section))).strip().lower()


def _only(table: Tables, *keys: str) -> Tables:
    return {key: table[key] for key in keys if key in table}
