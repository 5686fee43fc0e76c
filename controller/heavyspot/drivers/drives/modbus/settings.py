"""The part of a stand file that describes a Modbus drive."""

import socket
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from heavyspot.drivers.device import Baud, Device, DriveDevice
from heavyspot.drivers.drives.modbus.profiles import DELTA, PROFILES, Profile
from heavyspot.drivers.findings import Finding
from heavyspot.drivers.roles import Drive, Operator
from heavyspot.drivers.transports import DriveLine, Transports
from heavyspot.drivers.usb_serial import port_named
from heavyspot.errors import InputError
from heavyspot.schema import AnyCase, Name, Number, PathText, Port, Positive, Table, Whole

if TYPE_CHECKING:
    from heavyspot.config.stand import Stand
    from heavyspot.doctor.context import CheckContext
    from heavyspot.doctor.host import Host

Word = Annotated[Whole, Field(ge=0, le=0xFFFF)]
_FULL_SCALE_COUNTS = 20000


class RegisterWrite(Table):
    address: Word
    value: Word


class RegisterMap(Table):
    command: Word
    run: Annotated[list[Word], Field(min_length=1, max_length=8)]
    stop: Word
    setpoint: Word
    rpm_per_count: Positive
    setpoint_max: Annotated[Word, Field(ge=1)] = 0xFFFF
    status: Word
    running_mask: Word
    running_value: Word
    reverse_mask: Word = 0
    tripped_mask: Word = 0
    fault: Word
    fault_mask: Word = 0xFFFF
    link_fault: Word = 0
    setup: Annotated[list[RegisterWrite], Field(max_length=32)] = []
    coast: Annotated[list[RegisterWrite], Field(max_length=4)] = []
    reset: Annotated[list[RegisterWrite], Field(max_length=4)] = []
    feed: Annotated[Literal["read", "setpoint", "command"], AnyCase] = "read"
    write_function: Literal[6, 16] = 6
    gap_ms: Annotated[Number, Field(ge=0, le=100)] = 0.0
    pause_s: Annotated[Number, Field(ge=0, le=0.5)] = 0.0
    reset_pause_s: Annotated[Number, Field(ge=0, le=5)] = 0.0

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.stop == self.run[-1]:
            raise ValueError("stop is the same word as run")
        if self.running_value & ~self.running_mask or not self.running_mask:
            raise ValueError("running_value must lie within running_mask, and the mask must not be zero")
        if self.command == self.setpoint:
            raise ValueError("command and setpoint are the same register")
        if RegisterWrite(address=self.command, value=self.run[-1]) in self.coast + self.reset:
            raise ValueError("coast and reset must not write the word that runs the motor")
        return self

    @property
    def is_deltas(self) -> bool:
        return (self.command, self.status) == (DELTA.registers["command"], DELTA.registers["status"])


class DriveSettings(DriveDevice):
    profile: Annotated[Name, AnyCase] | None = None
    rpm_per_hz: Positive | None = None
    full_scale_hz: Positive = 50.0
    device: PathText | None = None
    baud: Baud = 19200
    parity: Annotated[Literal["none", "even", "odd"], AnyCase] = "none"
    stop_bits: Literal[1, 2] = 1
    host: Name | None = None
    port: Port = 502
    unit_id: Annotated[Whole, Field(ge=1, le=255)] = 1
    timeout_s: Annotated[Number, Field(ge=0.02, le=1)] = 0.1
    link_timeout_s: Positive | None = None
    registers: RegisterMap | None = None
    parts = (
        "A variable-frequency drive with Modbus: RTU is by a USB RS-485 adapter, and TCP by the network",
        "An emergency stop and a guard switch, for the drive's enable circuit",
    )

    @model_validator(mode="before")
    @classmethod
    def _take_line_from_profile(cls, data: Any) -> Any:
        given = _folded(data)
        if "profile" not in given or given["profile"] is None:
            return data
        profile = PROFILES.get(str(given["profile"]).strip().lower())
        defaults: dict[str, Any] = {"driver": "modbus-rtu"} | ({"registers": {}, **profile.line} if profile else {})
        return {key: value for key, value in defaults.items() if key not in given} | data

    @field_validator("profile")
    @classmethod
    def _is_known(cls, name: str | None) -> str | None:
        if name is not None and name not in PROFILES:
            raise ValueError(f"there is no profile {name!r}: choose from {', '.join(PROFILES)}")
        return name

    @field_validator("registers", mode="before")
    @classmethod
    def _take_registers_from_profile(cls, data: Any, info: ValidationInfo) -> Any:
        if not {"profile", "rpm_per_hz", "full_scale_hz"} <= info.data.keys():
            # One of them is wrong and is reported. The keys that it would have filled are not missing.
            return None
        profile, given = PROFILES.get(info.data["profile"]), _folded(data)
        if profile is None or not isinstance(data, dict):
            return data
        defaults = dict(profile.registers)
        if info.data["rpm_per_hz"]:
            defaults["rpm_per_count"] = info.data["rpm_per_hz"] * _hz_per_count(profile, info.data["full_scale_hz"])
        elif "rpm_per_count" not in given:
            raise ValueError("a profile needs drive.rpm_per_hz: 60 with a two-pole motor, 30 with a four-pole one")
        return {key: value for key, value in defaults.items() if key not in given} | data

    @field_validator("registers")
    @classmethod
    def _complete_deltas_map(cls, registers: RegisterMap | None) -> RegisterMap | None:
        if registers is None or not registers.is_deltas:
            return registers
        known = {key: DELTA.registers[key] for key in ("link_fault", "coast", "reset", "reset_pause_s")}
        return RegisterMap.model_validate(known | registers.model_dump(exclude_unset=True))

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        needed = ("device" if self.driver == "modbus-rtu" else "host", "ramp_rpm_s", "registers")
        for key in needed:
            if key not in self.model_fields_set or getattr(self, key) is None:
                raise ValueError(f"{self.driver} needs {'a profile, or ' * (key == 'registers')}{key}")
        if self.rpm_per_hz and not self.profile:
            raise ValueError("rpm_per_hz needs a profile; without one, give registers.rpm_per_count")
        if self.make and self.make.is_huanyang:
            self._check_huanyang()
        return self

    def _check_huanyang(self) -> None:
        if self.driver == "modbus-tcp":
            raise ValueError(f'{self.profile} is not standard Modbus, so it needs driver = "modbus-rtu"')
        if self.registers and max(self.registers.stop, *self.registers.run) > 0xFF:
            raise ValueError(f"the run and stop words of {self.profile} are single bytes")

    @classmethod
    def starter_text(cls, driver: str, tach: type[Device], profile: str | None) -> str:
        if not (make := PROFILES.get(profile := profile or "delta-ms300")):
            raise InputError(f"--profile: there is no profile {profile!r}: choose from {', '.join(PROFILES)}")
        if make.is_huanyang and driver == "modbus-tcp":
            raise InputError(f"--profile: {profile} is not standard Modbus, so it needs --drive modbus-rtu")
        line = 'host = "127.0.0.1"          # CHECK: the drive\'s address'
        if driver == "modbus-rtu":
            line = f"# On the drive, set {make.line_parameters}. `heavyspot doctor` names the other parameters.\n"
            line += 'device = "/dev/ttyUSB0"     # CHECK: a name under /dev/serial/by-id survives replugging'
        if make.full_scale:
            line += f"\nfull_scale_hz = 60          # CHECK: the drive's parameter {make.full_scale[0]}"
        return f"""\
profile = "{profile}"   # CHECK: one of {", ".join(PROFILES)}
{line}
rpm_per_hz = 60             # CHECK: at the rotor. 60 with a two-pole motor, 30 with four poles, times any belt ratio
ramp_rpm_s = 1000           # CHECK: the ramp that the drive is set to
coast_s = 120               # CHECK: the longest that the rotor can coast
# For another make, take out profile and rpm_per_hz, and add [drive.registers]: see docs/how-to/set-up-a-drive.md."""  # noqa: E501

    @classmethod
    def detected(cls, host: "Host") -> str | None:
        port = port_named(host, "485|FTDI|CP210|1a86|Prolific")
        return port and f"a serial adapter, {port}"

    def wiring(self) -> list[str]:
        link = [f"The drive to the Pi's network, as {self.host}"]
        if self.serial_port():
            link = [f"The drive's RS-485 pair to the adapter ({self.device}): + to +, − to −, and common to ground"]
            link += [f"On the drive, set {self.make.line_parameters}"] if self.make else []
        return [
            *link,
            "The emergency stop and the guard switch in series, in the drive's enable circuit",
            "Leave the mains and motor wiring to an electrician. See docs/how-to/set-up-a-drive.md",
        ]

    def open(self, stand: "Stand", transports: Transports, operator: Operator) -> Drive:
        from heavyspot.drivers.drives.modbus.driver import ModbusDrive

        return ModbusDrive(self, transports)

    def check(self, context: "CheckContext") -> Iterator[Finding]:
        from heavyspot.drivers.drives.modbus.checks import check_drive

        return check_drive(context, self)

    def serial_port(self) -> str | None:
        return self.device if self.driver == "modbus-rtu" else None

    def line(self) -> DriveLine:
        host = self.host if self.driver == "modbus-tcp" else None
        return DriveLine(host, self.port, self.timeout_s, str(self.device), self.baud, self.parity, self.stop_bits)

    def addresses(self) -> set[str]:
        """As written and as resolved, since a host's name may not resolve while the drive is off."""
        if self.driver == "modbus-rtu":
            return super().addresses()
        hosts = {str(self.host).lower()}
        with suppress(OSError, ValueError):
            hosts |= {str(found[4][0]) for found in socket.getaddrinfo(self.host, self.port)}
        return {f"{host}:{self.port}, unit {self.unit_id}" for host in hosts}

    def watches_direction(self) -> bool:
        return bool(self.registers and self.registers.reverse_mask)

    def link_timeout_remedy(self) -> str:
        known = self.make.link_timeout if self.make else None
        return known.remedy if known else super().link_timeout_remedy()

    @property
    def make(self) -> Profile | None:
        """The profile that is named, or Delta's where the map is recognised."""
        if self.profile:
            return PROFILES[self.profile]
        return DELTA if self.registers and self.registers.is_deltas else None

    @property
    def has_profiles_scale(self) -> bool:
        if not (self.make and self.registers and self.rpm_per_hz):
            return False
        return self.registers.rpm_per_count == self.rpm_per_hz * _hz_per_count(self.make, self.full_scale_hz)

    def require_fit(self, stand: "Stand") -> None:
        if (
            self.registers
            and stand.max_speed_rpm / self.registers.rpm_per_count > self.registers.setpoint_max + 0.5
        ):
            top_rpm = self.registers.rpm_per_count * self.registers.setpoint_max
            scale = "rpm_per_hz" if self.has_profiles_scale else "rpm_per_count"
            scale += " and full_scale_hz" if self.has_profiles_scale and self.make and self.make.full_scale else ""
            raise ValueError(
                f"max_speed_rpm does not fit the drive's setpoint register at this {scale}: "
                f"it reaches {top_rpm:g} rpm"
            )


def _hz_per_count(profile: Profile, full_scale_hz: float) -> float:
    return full_scale_hz / _FULL_SCALE_COUNTS if profile.full_scale else profile.hz_per_count


def _folded(table: Any) -> dict[str, Any]:
    return {str(key).strip().lower(): value for key, value in table.items()} if isinstance(table, dict) else {}
