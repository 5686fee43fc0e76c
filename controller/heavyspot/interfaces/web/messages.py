"""The keys of a stand's messages that the pages use. Anything may publish at an endpoint, so all is checked."""

from typing import Annotated, Literal, TypeVar

from pydantic import AfterValidator, BaseModel, Field, FiniteFloat

MOST_READINGS = 2000
MOST_ACTIONS = 2000

_Item = TypeVar("_Item")
Few = Annotated[list[_Item], Field(max_length=64)]
Text = Annotated[str, AfterValidator(lambda text: text[:500])]
Size = Annotated[FiniteFloat, Field(ge=0, le=1e15)]
Count = Annotated[int, Field(ge=0, le=10**9)]
Polar = tuple[Size, FiniteFloat]


class Envelope(BaseModel):
    stand: Text
    seq: int
    time: FiniteFloat


class Plane(BaseModel):
    name: Text
    z_mm: FiniteFloat
    radius_mm: Size
    holes: Annotated[int, Field(ge=1, le=360)]
    first_hole_deg: FiniteFloat = 0.0
    forbidden_deg: Few[tuple[FiniteFloat, FiniteFloat]] = []


class Probe(BaseModel):
    name: Text
    z_mm: FiniteFloat | None = None


class Tolerance(BaseModel):
    vibration: Size | None = None
    grade: Size | None = None
    permissible_g_mm: Size | None = None
    as_vibration: Size | None = None


class Setup(BaseModel):
    unit: Text = ""
    top_rpm: Size | None = None
    critical_rpm: Few[Size] = []
    balancing_rpm: Annotated[list[Size], Field(max_length=MOST_READINGS)] = []
    trip: Size | None = None
    tolerance: Tolerance = Tolerance()
    planes: Few[Plane] = []
    probes: Few[Probe] = []
    runout: Few[Polar] | None = None
    compensation: Few[Polar] | None = None


class State(Envelope):
    state: Text
    serial: Text | None = None
    recipe: Text | None = None
    step: Count | None = None
    detail: Text | None = None
    setup: Setup | None = None


class Heartbeat(BaseModel):
    speed_rpm: float = 0.0
    vibration: float = 0.0


class Alarm(Envelope):
    code: Text
    cause: Text = ""
    remedy: Text = ""
    serial: Text | None = None


class ProbeReading(BaseModel):
    name: Text
    amplitude: Size
    phase_deg: FiniteFloat


class Reading(BaseModel):
    serial: Text
    spin: int
    speed_rpm: Size
    unit: Text
    probes: Few[ProbeReading]
    purpose: Text = "sweep"


class Action(BaseModel):
    kind: Text
    confirmed: bool
    id: int | None = None
    serial: Text | None = None
    text: Text | None = None
    weight: int | None = None
    plane: Text | None = None
    hole: int | None = None
    angle_deg: FiniteFloat = 0.0
    mass_g: Size = 0.0
    found_on_rotor: bool | None = None


class Prompt(BaseModel):
    id: Text
    kind: Text
    text: Text
    note: Text | None = None
    answers: bool
    is_open: bool
    plane: Text | None = None
    hole: int | None = None
    angle_deg: FiniteFloat | None = None
    radius_mm: Size | None = None
    mass_g: Size | None = None
    may_amend: bool = False
    speed_rpm: Size | None = None
    seconds: Size | None = None
    why: Text | None = None


class HeavySpot(BaseModel):
    plane: Text
    g_mm: float
    angle_deg: float
    limit_g_mm: float | None = None


class HeavySpots(BaseModel):
    """The topic `unbalance`."""

    serial: Text | None = None
    planes: Few[HeavySpot] = []


class Residual(BaseModel):
    where: Text
    value: float
    sigma: float
    limit: float
    unit: Text
    speed_rpm: float


class Unbalance(BaseModel):
    plane: Text
    initial_g_mm: float
    initial_deg: float
    residual_g_mm: float
    residual_deg: float


class RecordedReading(BaseModel):
    spin: int
    burns: int = 0
    speed_rpm: Size
    probes: Few[tuple[Size, FiniteFloat, float | None]] = []


class Summary(BaseModel):
    """What is kept of each recent part."""

    id: int
    serial: Text
    recipe: Text
    purpose: Text = "balance"
    verdict: Literal["pass", "fail", "aborted"]
    reason: Text | None = ""
    spins: Count
    started: FiniteFloat
    finished: FiniteFloat | None
    first_attempt: bool = True
    grade: float | None = None
    residuals: Annotated[list[Residual], Field(max_length=256)] = []
    unbalance: Few[Unbalance] = []


class Record(Summary):
    unit: Text = ""
    probes: Few[Text] = []
    setup: Setup | None = None
    readings: list[RecordedReading] = []
    actions: list[Action] = []
