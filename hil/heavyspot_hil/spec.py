"""What a rig file says: the truth about a stand, which the controller never reads."""

import unicodedata
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from heavyspot.config.toml import refusal
from heavyspot.schema import AnyCase, Document, NonNegative, Number, Positive, Table, Whole
from heavyspot_hil.emulators.grbl.settings import STOCK, Refused, store
from heavyspot_hil.emulators.sound_card import SoundCardSpec

_LOWEST_JUDGED = 0.03
"""Of the top speed."""


def _plain_unit(unit: Any) -> Any:
    if not isinstance(unit, str):
        return unit
    return unicodedata.normalize("NFKC", unit).strip().lower().replace("\u03bc", "u").replace("^", "")


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError("give the lower number first")
    return pair


Share = Annotated[Number, Field(ge=0, le=0.5)]
Size = Annotated[Number, Field(ge=0, le=1e9)]
Range = Annotated[tuple[Size, Size], AfterValidator(_rising)]
Rate = Annotated[Number, Field(ge=0.1, le=1e6)]
Speed = Annotated[Number, Field(ge=30, le=120_000)]
AnySpelling = BeforeValidator(_plain_unit)


class UnbalanceSpec(Table):
    z_mm: Annotated[list[Number], Field(min_length=1, max_length=64)]
    rms_g_mm: Size = 0.0
    """A Gaussian vector at each place."""
    between_g_mm: Range | None = None
    """Or one of a size in this range, at any angle."""


class ProbeSpec(Table):
    input: Annotated[Whole, Field(ge=0, le=7)]
    z_mm: Number
    angle_deg: Number = 0.0
    """From the tach pickup, with rotation."""
    senses: Annotated[Literal["um", "mm/s", "m/s2"], AnySpelling]
    volts_per_unit: Annotated[Number, Field(ge=-1e6, le=1e6)]
    noise_rms: Size
    runout: Size = 0.0
    harmonics: Annotated[list[Size], Field(max_length=16)] = []
    """The amplitudes at twice the speed, three times, and so on."""

    @model_validator(mode="after")
    def _is_modelled(self) -> Self:
        if self.senses == "mm/s" and (self.runout or self.harmonics):
            raise refusal(("senses",), "the rig gives a velocity pickup no runout or harmonics: take those out")
        return self


class PlaneSpec(Table):
    z_mm: Number
    radius_mm: Positive
    holes: Annotated[Whole, Field(ge=0, le=360)] = 0
    first_hole_deg: Number | None = None
    """A rehearsal takes the recipe's, unless this is given."""
    weights_per_hole: Annotated[Whole, Field(ge=0, le=20)] = 0
    budget_mg: NonNegative = 0.0
    forbidden_deg: Annotated[list[tuple[Number, Number]], Field(max_length=36)] = []
    blades: Annotated[Whole, Field(ge=2, le=24)] = 2
    tape_g_per_mm: Size = 0.0
    piece_g: Size = 0.0
    sliding_g: Size = 0.0


class MotorSpec(Table):
    ramp_rpm_s: Rate
    coast_below_rpm: NonNegative
    coast_rpm_s: Rate
    slip: Share
    repeatability: Share
    lag_s: Annotated[Number, Field(ge=0, le=60)] = 0.0
    """The time constant with which it nears a new speed."""


class EscSpec(Table):
    firmware: Annotated[Literal["blheli_s", "simonk"], AnyCase] = "blheli_s"
    full_rpm: Speed
    load: Annotated[Number, Field(ge=0, le=0.9)] = 0.35
    """The share of the full voltage that the propeller's drag takes."""
    reversible: bool = False


class RelaySpec(Table):
    rpm: Speed
    active: Annotated[Literal["high", "low"], AnyCase] = "high"


class PlacerSpec(Table):
    step_g: Positive
    bins: Annotated[Whole, Field(ge=0, le=2000)]
    mass_error: Share
    angle_error_deg: NonNegative
    mirrored: bool = False
    """The holes run the other way round than the recipe believes."""


class GrblSpec(Table):
    """A board as it ships, but for what is given here."""

    settings: dict[int, NonNegative] = {}
    """By their `$` numbers."""
    firmware: Annotated[Literal["grbl", "grblhal", "fluidnc"], AnyCase] = "grbl"
    m7: bool = False
    door: bool = False
    switches: bool = True
    confirm_pin: Annotated[str, Field(pattern="^[XYZPDHRS]$")] = "P"
    restarts_on_open: bool = True
    boot_s: Annotated[Number, Field(ge=0, le=60)] = 0.2

    @field_validator("settings")
    @classmethod
    def _as_grbl_keeps_them(cls, given: dict[int, float]) -> dict[int, float]:
        kept = dict(STOCK)
        # Homing, $22, must be on before soft limits, $20.
        for number in sorted(given, reverse=True):
            try:
                store(kept, number, given[number])
            except Refused as code:
                raise ValueError(f"GRBL refuses ${number}={given[number]:g} with error:{code}") from None
        return {number: float(kept[number]) for number in given}


class LaserSpec(Table):
    angle_deg: Number
    """From the tach pickup, with rotation."""
    peak_w: Positive | None = None
    """While the gate is open."""
    mean_w: Positive | None = None
    max_pulse_j: Positive | None = None
    mg_per_j: Positive = 0.3
    mg_per_ms: Positive | None = None
    """In place of `peak_w`."""
    rate_between: Annotated[tuple[Positive, Positive], AfterValidator(_rising)]
    scatter: NonNegative
    fade: Annotated[Number, Field(ge=0, le=1)]
    """The share of its strength that it loses in the end, over about `fade_shots` of one part."""
    fade_shots: Positive
    delay_between_us: Range
    drift: Share = 0.01
    """The rms step of the rate and of the delay from part to part, as a share of each."""
    fouling_per_kj: Share = 0.0
    """The share of the light that the lens loses with each kilojoule."""

    @model_validator(mode="after")
    def _has_a_power(self) -> Self:
        if (self.peak_w is None) == (self.mg_per_ms is None):
            raise ValueError("give peak_w, or else mg_per_ms, but not both")
        return self

    @property
    def watts(self) -> float:
        return self.peak_w or 1000 * (self.mg_per_ms or 0) / self.mg_per_j


class DrillSpec(Table):
    diameter_mm: Annotated[Number, Field(ge=0.1, le=100)]
    point_deg: Annotated[Number, Field(ge=60, le=180)] = 118.0
    direction: Annotated[Literal["radial", "axial"], AnyCase] = "radial"
    angle_deg: Number = 0.0
    """From the tach pickup, with rotation."""
    density_kg_m3: Annotated[Number, Field(ge=100, le=25_000)]
    depth_error_mm: Annotated[Number, Field(ge=0, le=2)] = 0.0
    index_error_deg: Annotated[Number, Field(ge=0, le=20)] = 0.0
    surface_error_mm: Annotated[Number, Field(ge=0, le=5)] = 0.0
    wear_mm_m: Annotated[Number, Field(ge=0, le=100)] = 0.0
    """The length that the bit loses for each metre that it drills."""
    max_depth_mm: Positive
    web_mm: NonNegative = 0.0
    indexer_output: Annotated[Whole, Field(ge=7, le=8)] = 7


class NonlinearSpec(Table):
    """A rough rotor that responds more, and later, than a smooth one."""

    gain: Positive
    lag_deg: Number
    at_um: Positive
    """Both grow in step with the linear response, up to this."""


class WorldSpec(Table):
    """Each is an rms. A share is of the value that it disturbs."""

    part_scatter: Share = 0.0
    """Of each part's modulus, each disk's mass and each bearing's stiffness."""
    spin_scatter: Share = 0.0
    """Of each bearing's stiffness and damping, from spin to spin."""
    rumble: NonNegative = 0.0
    """Noise with a 1/f spectrum, and a neighbouring machine's tone, in multiples of each probe's `noise_rms`."""
    tach_jitter_deg: Annotated[Number, Field(ge=0, le=2)] = 0.0
    speed_wander: Share = 0.0
    gain_error: Share = 0.0
    phase_error_deg: NonNegative = 0.0
    """The two errors are each probe's own, and fixed for a stand."""


ROUGH_WORLD = WorldSpec(
    part_scatter=0.02,
    spin_scatter=0.005,
    rumble=1.0,
    tach_jitter_deg=0.1,
    speed_wander=0.002,
    gain_error=0.03,
    phase_error_deg=2.0,
)
"""The one that every figure "in the rough world" means."""


class JudgeSpec(Table):
    unit: Annotated[Literal["um", "mm/s"], AnySpelling]
    trip: Positive
    top_rpm: Speed
    vibration: Positive | None = None
    speeds_rpm: Annotated[list[Speed], Field(min_length=1, max_length=12)] | None = None
    """Where `vibration` is held, if not at every speed."""
    permissible_g_mm: list[Positive] | None = None
    """One a plane."""

    @model_validator(mode="after")
    def _can_judge(self) -> Self:
        if self.vibration is None and self.permissible_g_mm is None:
            raise ValueError("there is no tolerance: give vibration, permissible_g_mm or both")
        if not all(_LOWEST_JUDGED <= rpm / self.top_rpm <= 1 for rpm in self.speeds_rpm or ()):
            raise refusal(("speeds_rpm",), f"each must lie between {_LOWEST_JUDGED:.0%} of top_rpm and top_rpm")
        return self


class RigSpec(Document):
    unbalance: UnbalanceSpec
    probe: Annotated[list[ProbeSpec], Field(min_length=1, max_length=8)]
    plane: Annotated[list[PlaneSpec], Field(min_length=1, max_length=16)]
    motor: MotorSpec
    esc: EscSpec | None = None
    relay: RelaySpec | None = None
    placer: PlacerSpec = PlacerSpec(step_g=1, bins=0, mass_error=0, angle_error_deg=0)
    grbl: GrblSpec | None = None
    """With none, the board is one that its owner has set up."""
    laser: LaserSpec | None = None
    drill: DrillSpec | None = None
    sound_card: SoundCardSpec = SoundCardSpec()
    bow_um: Size = 0.0
    nonlinear: NonlinearSpec | None = None
    world: WorldSpec = WorldSpec()
    judge: JudgeSpec

    @model_validator(mode="after")
    def _has_no_clash(self) -> Self:
        for table, key in (("probe", "input"), ("plane", "z_mm")):
            values = [getattr(each, key) for each in getattr(self, table)]
            for index, value in enumerate(values):
                if (first := values.index(value)) < index:
                    raise refusal((table, index, key), f"{table} {first + 1} also has {value:g}")
        permissible, place = self.judge.permissible_g_mm, ("judge", "permissible_g_mm")
        if permissible is not None and len(self.plane) > 2:
            raise refusal(place, "this is for a rigid rotor, with one or two planes: give vibration instead")
        if permissible is not None and len(permissible) != len(self.plane):
            raise refusal(place, f"give a number for each plane: {len(self.plane)}, not {len(permissible)}")
        return self
