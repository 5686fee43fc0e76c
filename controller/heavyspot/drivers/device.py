"""A device is a subclass of one of these: its keys in the stand file, its starter text, checks and driver."""

import os
from abc import abstractmethod
from collections.abc import Iterable
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from heavyspot.drivers.laser_power import LaserPower
from heavyspot.errors import InputError
from heavyspot.schema import AnyCase, Name, NonNegative, Number, Positive, Table, Whole

if TYPE_CHECKING:
    from heavyspot.arrays import Reals
    from heavyspot.config.recipe import Recipe
    from heavyspot.config.stand import Stand
    from heavyspot.doctor.context import CheckContext, Recorder
    from heavyspot.doctor.host import Host
    from heavyspot.drivers.findings import Finding
    from heavyspot.drivers.roles import Acquisition, Drive, EdgeSource, Operator, Permit, Tool, Wait
    from heavyspot.drivers.transports import Transports

Gpio = Annotated[Whole, Field(ge=0, le=31)]
Baud = Annotated[Whole, Field(ge=1200, le=1_000_000)]
DriverName = Annotated[Name, AnyCase]
LIVE_ANGLE_TEETH = 60
"""With fewer, a scale on the rotor guides a person better than the count of teeth."""


class Device(Table):
    driver: DriverName
    starter: ClassVar[str] = ""
    """The lines that `heavyspot init` writes below `driver`."""
    ignored_keys: ClassVar[dict[str, Any]] = {}
    """Other drivers' keys that stand files may hold, with the value that the doctor's report gives each."""
    parts: ClassVar[tuple[str, ...]] = ()
    """What to buy, for the list that `heavyspot init` ends with."""

    @classmethod
    def detected(cls, host: "Host") -> str | None:
        """Where this computer seems to have one, in a few words. It moves nothing."""
        return None

    def wiring(self) -> list[str]:
        """A line for each wire, with this table's own pins."""
        return []

    @classmethod
    def starter_text(cls, driver: str, tach: type["Device"], profile: str | None) -> str:
        return cls.starter

    def pins(self) -> dict[str, int]:
        """The GPIOs that it uses, by key."""
        return {}

    def serial_port(self) -> str | None:
        return None

    def addresses(self) -> set[str]:
        """What only one service may use: as written and as resolved, since a link may be gone while it is off."""
        port = self.serial_port()
        return {os.path.abspath(port), os.path.realpath(port)} if port else set()  # noqa: PTH100

    def require_fit(self, stand: "Stand") -> None:
        """Raise ValueError if it cannot work with the rest of the stand."""

    def recipe_faults(self, recipe: "Recipe") -> Iterable[str]:
        return ()

    def check_host(self, host: "Host") -> Iterable["Finding"]:
        """The doctor's checks that open no device."""
        return ()

    def check(self, context: "CheckContext") -> Iterable["Finding"]:
        """The doctor's checks of the device itself. Nothing may move."""
        return ()


class TachDevice(Device):
    """The sensors deliver its pulses with their samples, so that both are on one clock."""

    edge: Annotated[Literal["rising", "falling"], AnyCase] = "rising"
    teeth: Annotated[Whole, Field(ge=1, le=120)] = 1
    standstill_s: Annotated[Number, Field(ge=0.5, le=120)] = 3.0
    loss_remedy: ClassVar[str] = ""
    """Added to the remedy where edges go missing."""

    def glitch_filter_us(self) -> int | None:
        """The setting of a filter that erases every short pulse, if it has one."""
        return None


class GpioTach(TachDevice):
    """A tach on a pin. What times that pin also times the sensors' pins, and sends the run permit."""

    gpio: Gpio
    pull: Annotated[Literal["up", "down", "none"], AnyCase] = "none"
    glitch_us: Annotated[Whole, Field(ge=0, le=300_000)] = 0
    sees_pins_in_use: ClassVar[bool] = False
    """It can time a pin that the SPI driver owns, or that it drives itself."""
    starter = """\
gpio = 17                   # CHECK: one pulse a revolution, of 3.3 V at the most
edge = "rising"             # the mark's leading edge, where angles start
pull = "none"               # "up" for an open-collector sensor
standstill_s = 3            # this long with no pulse means at rest"""
    parts = ("A reflective optical sensor with a digital output, and a strip of reflective tape for the rotor",)

    def wiring(self) -> list[str]:
        return [f"The optical sensor to 3.3 V and ground, and its output to GPIO {self.gpio}"]

    def pins(self) -> dict[str, int]:
        return {"gpio": self.gpio}

    @abstractmethod
    def open(self, sensors: "SensorDevice", transports: "Transports") -> "EdgeSource": ...

    @abstractmethod
    def open_permit(self, gpio: int, transports: "Transports") -> "Permit": ...

    def square_wave(self, gpio: int, context: "CheckContext") -> AbstractContextManager["Wait"]:
        """Where `sees_pins_in_use`. Each call of the function given moves the wave's falling edge a little."""
        raise NotImplementedError


class SensorDevice(Device):
    """Whatever turns the sensors' signals into blocks of samples. Its `pins` are timed with the tach."""

    delay_us: Annotated[Number, Field(ge=-4000, le=4000)] = 0.0
    inputs: ClassVar[int] = 8
    rate_key: ClassVar[str] = "rate_hz"
    channel_starter: ClassVar[str] = (
        "least_rms = 0.0005          # CHECK: less signal than this is a dead or unplugged sensor"
    )
    jumper_remedy: ClassVar[str | None] = None
    """What the doctor's jumper needs, if 3.3 V is too much for an input."""
    sample_unit: ClassVar[str] = "V"
    """What `Samples.volts` and `range_v` are in."""
    range_remedy: ClassVar[str] = ""
    """For a signal that the range has no room for, where there is no bias or gain to change."""
    can_time_itself: ClassVar[bool] = False
    """It keeps to the clock of a tach on a GPIO pin, even with no pin of its own."""
    usual_sensors: ClassVar[int] = 2
    """How many `heavyspot init` assumes."""
    input_step: ClassVar[int] = 1
    """From one sensor's input to the next, in the files that `heavyspot init` writes."""
    second_starter: ClassVar[str] = ""
    """More lines below `starter`, for a stand with more than one sensor."""

    @classmethod
    def channel_defaults(cls, unit: str) -> dict[str, object]:
        """The keys that a channel in this unit may leave out, since the device knows them."""
        return {}

    @abstractmethod
    def open(self, stand: "Stand", transports: "Transports") -> "Acquisition": ...

    @abstractmethod
    def samples_a_second(self, channels: int) -> float:
        """On each channel."""

    @abstractmethod
    def range_v(self) -> tuple[float, float]:
        """The lowest and highest sample."""

    @property
    def half_range_v(self) -> float:
        return (self.range_v()[1] - self.range_v()[0]) / 2

    def response(self, frequency_hz: float) -> float:
        """The share of a sine's amplitude that the device's own filter lets through."""
        return 1.0

    def select_gpio(self) -> int | None:
        """The one of its pins that stays high while it is not being read."""
        return None

    def at_fixed_gain(self) -> Self:
        return self

    def check_without_tach(self, context: "CheckContext") -> Iterable["Finding"]:
        return ()

    def spare_inputs(self, stand: "Stand") -> list[int]:
        """What the doctor's spin records after the channels, for `check_turning`."""
        return []

    def check_spin(self, stand: "Stand", recorder: "Recorder") -> Iterable["Finding"]:
        """The doctor's checks of what it recorded during the slow spin, whether or not the tach worked."""
        return ()

    def check_turning(self, context: "CheckContext", recorder: "Recorder", marks_s: "Reals") -> Iterable["Finding"]:
        """After the doctor's spin. The marks are a turn apart."""
        return ()


class DriveDevice(Device):
    ramp_rpm_s: Positive = 3000.0
    coast_s: Annotated[Number, Field(ge=0, le=900)] = 120.0
    is_automatic: ClassVar[bool] = True
    """It obeys at once, and holds a speed closely. A person does neither."""

    @classmethod
    def starter_text(cls, driver: str, tach: type[Device], profile: str | None) -> str:
        if profile:
            raise InputError(f"--profile: a {driver} drive has none; drop it, or drop --drive")
        return cls.starter

    @abstractmethod
    def open(self, stand: "Stand", transports: "Transports", operator: "Operator") -> "Drive": ...

    def test_spin_rpm(self, slow_rpm: float, recipe: "Recipe") -> float:
        """The speed of the doctor's spin, for a motor that cannot turn slowly."""
        return slow_rpm

    def watches_direction(self) -> bool:
        return False

    def link_timeout_remedy(self) -> str:
        return "Set it to stop, or wire a [permit]"


class ToolDevice(Device):
    correction: ClassVar[str]
    """How it changes the rotor, which chooses the steps that the controller takes with it."""

    @abstractmethod
    def open(self, stand: "Stand", transports: "Transports") -> "Tool": ...


class WeightSeries(Table):
    step_g: Annotated[Number, Field(ge=1e-4)]
    largest_g: Positive

    @model_validator(mode="after")
    def _is_finite(self) -> Self:
        if not 1 <= self.largest_g / self.step_g <= 2000:
            raise ValueError("largest_g must be 1 to 2000 times step_g")
        return self


class PlacerDevice(ToolDevice):
    correction = "placing"
    sizes_g: Annotated[list[Annotated[Number, Field(ge=1e-4)]], Field(max_length=2000)] = []
    series: WeightSeries | None = None
    accuracy: Annotated[Number, Field(gt=0, le=0.2)] = 0.01
    bin_capacity: Annotated[Whole, Field(ge=1, le=10**6)] | None = None
    low_count: Annotated[Whole, Field(ge=0, le=10**6)] = 5

    @model_validator(mode="after")
    def _has_weights(self) -> Self:
        if bool(self.sizes_g) == bool(self.series):
            raise ValueError("give either sizes_g or series")
        if len(set(self.sizes_g)) < len(self.sizes_g):
            raise ValueError("sizes_g lists a size twice")
        return self

    @property
    def bins_g(self) -> tuple[float, ...]:
        """The size in each bin of the magazine."""
        if self.series is None:
            return tuple(self.sizes_g)
        count = int(self.series.largest_g / self.series.step_g + 1e-9)
        return tuple(round(self.series.step_g * step, 9) for step in range(1, count + 1))


class LaserDevice(LaserPower, ToolDevice):
    correction = "burning"
    delay_us: tuple[NonNegative, NonNegative] = (50.0, 250.0)
    """The least and the most by which the light follows the order to fire."""


class DrillDevice(ToolDevice):
    correction = "drilling"
    diameter_mm: Annotated[Number, Field(ge=0.1, le=100)]
    point_deg: Annotated[Number, Field(ge=60, le=180)] = 118.0
    direction: Annotated[Literal["radial", "axial"], AnyCase] = "radial"
    angle_deg: Number = 0.0
    """From the tach pickup to the bit, with rotation."""
    indexer: Annotated[Literal["axis", "hand"], AnyCase] = "axis"
    depth_sigma_mm: Annotated[Number, Field(gt=0, le=2)] = 0.05
    index_sigma_deg: Annotated[Number, Field(gt=0, le=10)] = 0.3
    index_tolerance_deg: Annotated[Number, Field(ge=0.05, le=10)] = 0.5

    @property
    def is_turned_by_hand(self) -> bool:
        return self.indexer == "hand"

    def require_fit(self, stand: "Stand") -> None:
        if not self.is_turned_by_hand and self.index_tolerance_deg > 120 / stand.tach.teeth:
            raise ValueError("drill.index_tolerance_deg must be at most a third of the angle between tach teeth")


ROLES: dict[str, type[Device]] = {
    "tach": TachDevice,
    "adc": SensorDevice,
    "drive": DriveDevice,
    "placer": PlacerDevice,
    "laser": LaserDevice,
    "positioner": Device,
    "drill": DrillDevice,
}
"""By their tables in the stand file."""
