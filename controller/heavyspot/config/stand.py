"""What a stand file says: the hardware, and how it is wired."""

import itertools
import operator
from dataclasses import dataclass
from functools import reduce
from typing import Annotated, Any, Literal, Self

from pydantic import Field, TypeAdapter, ValidationError, ValidationInfo, field_validator, model_validator
from pydantic_core import CoreSchema, InitErrorDetails, core_schema

from heavyspot.balancing.units import VibrationUnit, plain_unit
from heavyspot.config.endpoints import ZeromqSettings
from heavyspot.config.plc import PlcSettings
from heavyspot.config.quality import CertificateSettings, QdasSettings
from heavyspot.drivers.device import (
    ROLES,
    Device,
    DrillDevice,
    DriveDevice,
    Gpio,
    GpioTach,
    LaserDevice,
    PlacerDevice,
    SensorDevice,
    TachDevice,
    ToolDevice,
)
from heavyspot.drivers.table import BUILT_IN, default_driver, find_device
from heavyspot.drivers.tools.gcode import FixedGcode
from heavyspot.errors import InputError
from heavyspot.schema import AnyCase, Document, Name, Number, PathText, Positive, Table, Whole, require_unique


@dataclass(frozen=True)
class _ByDriver:
    """Marks a table whose keys are those of the device that its `driver` names."""

    section: str

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> CoreSchema:
        return core_schema.no_info_plain_validator_function(self._validate)

    def __get_pydantic_json_schema__(self, schema: CoreSchema, handler: Any) -> Any:
        devices: Any = tuple(find_device(self.section, driver) for driver in BUILT_IN[self.section])
        return handler(TypeAdapter(reduce(operator.or_, devices, None)).core_schema)

    def _validate(self, table: Any) -> Device:
        if isinstance(table, ROLES[self.section]):
            return table
        if not isinstance(table, dict):
            raise ValueError(f"should be a table, [{self.section}]")
        folded = {key: str(key).strip().lower() for key in table}
        driver = next((table[key] for key in table if folded[key] == "driver"), default_driver(self.section))
        try:
            device = find_device(self.section, str(driver).strip().lower())
        except InputError as error:
            fault = InitErrorDetails(type="value_error", loc=("driver",), input=driver, ctx={"error": error})
            raise ValidationError.from_exception_data(self.section, [fault]) from None
        return device.model_validate({key: table[key] for key in table if folded[key] not in device.ignored_keys})


class HandlerSettings(Table):
    """Its moves run on the placer, the drill or the positioner, and each must end with the confirm pin on."""

    load: FixedGcode
    accept: FixedGcode
    reject: FixedGcode
    max_failures: Annotated[Whole, Field(ge=1, le=1000)] = 3


class PermitSettings(Table):
    gpio: Gpio


class ScreenSettings(Table):
    commands: bool = False


class FilterSection(Table):
    kind: Annotated[Literal["low-pass", "high-pass"], AnyCase]
    corner_hz: Positive
    order: Annotated[Whole, Field(ge=1, le=2)] = 1


class Channel(Table):
    name: Name
    input: Annotated[Whole, Field(ge=0, le=7)]
    unit: VibrationUnit
    volts_per_unit: Number
    delay_us: Annotated[Number, Field(ge=-100_000, le=100_000)] = 0.0
    filters: Annotated[list[FilterSection], Field(max_length=8)] = []
    least_rms: Annotated[Number, Field(ge=0)] = 0.0
    bias_v: tuple[Number, Number] | None = None

    @model_validator(mode="after")
    def _senses_something(self) -> Self:
        if abs(self.volts_per_unit) < 1e-12:
            raise ValueError("volts_per_unit must not be zero")
        if self.bias_v and self.bias_v[0] >= self.bias_v[1]:
            raise ValueError("bias_v must rise")
        return self


class Stand(Document):
    name: Name
    database: PathText = "heavyspot.db"
    raw_runs: PathText | None = None
    raw_runs_quota_mb: Positive = 2000.0
    recipes: Annotated[list[PathText], Field(min_length=1, max_length=1000)]
    calibration: PathText | None = None
    max_speed_rpm: Positive
    retries: Annotated[Whole, Field(ge=0, le=10)] = 2
    tach: Annotated[TachDevice, _ByDriver("tach")]
    adc: Annotated[SensorDevice, _ByDriver("adc")] = Field(default_factory=dict, validate_default=True)
    channel: Annotated[list[Channel], Field(min_length=1, max_length=8)]
    drive: Annotated[DriveDevice, _ByDriver("drive")]
    permit: PermitSettings | None = None
    placer: Annotated[PlacerDevice, _ByDriver("placer")] | None = None
    laser: Annotated[LaserDevice, _ByDriver("laser")] | None = None
    positioner: Annotated[Device, _ByDriver("positioner")] | None = None
    drill: Annotated[DrillDevice, _ByDriver("drill")] | None = None
    handler: HandlerSettings | None = None
    zeromq: ZeromqSettings = ZeromqSettings()
    plc: PlcSettings | None = None
    screen: ScreenSettings = ScreenSettings()
    certificate: CertificateSettings = CertificateSettings()
    qdas: QdasSettings | None = None

    @field_validator("channel", mode="before")
    @classmethod
    def _with_what_the_sensors_know(cls, tables: Any, info: ValidationInfo) -> Any:
        def completed(table: dict[Any, Any]) -> dict[Any, Any]:
            given = {str(key).strip().lower(): value for key, value in table.items()}
            known = info.data["adc"].channel_defaults(plain_unit(str(given.get("unit", ""))))
            return table | {key: value for key, value in known.items() if key not in given}

        if "adc" not in info.data or not isinstance(tables, list):
            return tables
        return [completed(table) if isinstance(table, dict) else table for table in tables]

    @model_validator(mode="after")
    def _has_no_clash(self) -> Self:
        require_unique("channel", [channel.name for channel in self.channel])
        if len({channel.input for channel in self.channel}) < len(self.channel):
            raise ValueError("two channels have the same input")
        if any(channel.input >= self.adc.inputs for channel in self.channel):
            raise ValueError(f"the {self.adc.driver.upper()}'s inputs are 0 to {self.adc.inputs - 1}")
        tools = sum(isinstance(device, ToolDevice) for device in self.devices.values())
        if tools != 1 or bool(self.laser) != bool(self.positioner):
            raise ValueError("give either a [placer], or a [drill], or a [laser] and its [positioner]")
        if self.permit and not isinstance(self.tach, GpioTach):
            raise ValueError("a [permit] needs a tach on a GPIO pin, whose driver sends it")
        if isinstance(self.tach, GpioTach) and not (self.adc.pins() or self.adc.can_time_itself):
            raise ValueError(
                f"the {self.adc.driver} sensors have no pin to be timed by, so they need a [tach] of their own"
            )
        ports = {f"{name}.device": port for name, device in self.devices.items() if (port := device.serial_port())}
        for (first, one), (second, other) in itertools.combinations((self.pins() | ports).items(), 2):
            if one == other:
                raise ValueError(f"{first} is also {second}")
        for device in self.devices.values():
            device.require_fit(self)
        return self

    @property
    def devices(self) -> dict[str, Device]:
        return {section: device for section in ROLES if (device := getattr(self, section))}

    @property
    def tool(self) -> ToolDevice:
        return next(device for device in self.devices.values() if isinstance(device, ToolDevice))

    def pins(self) -> dict[str, int]:
        pins = {f"{name}.{key}": pin for name, each in self.devices.items() for key, pin in each.pins().items()}
        return ({"permit.gpio": self.permit.gpio} if self.permit else {}) | pins

    def channel_index(self, name: str) -> int | None:
        names = [channel.name.casefold() for channel in self.channel]
        return names.index(name.casefold()) if name.casefold() in names else None
