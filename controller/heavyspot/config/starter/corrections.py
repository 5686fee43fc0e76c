"""The ways to correct a rotor, as `heavyspot init` offers them."""

from dataclasses import dataclass

_SCALE = "A scale that reads to 0.01 g, or to 0.001 g for a rotor under 1 kg"


@dataclass(frozen=True)
class Correction:
    text: str
    parts: tuple[str, ...]
    radius_question: str
    holes: int
    holes_question: str = ""
    uses_placer: bool = False
    accuracy: float | None = None
    """Where only a person can do it: how well they know a mass and its place, as a fraction."""
    planes: int = 2
    mass_kg: float = 12
    top_rpm: float = 1800
    radius_mm: float = 150
    """These last are of a rotor that is often corrected so."""


CORRECTIONS = {
    "holes": Correction(
        "Screws or washers in holes, or clips on blades",
        ("Weights: washers, screws or clips", _SCALE),
        "How far are the weights from the axis?",
        holes=12,
        holes_question="How many evenly spaced holes or blades can take a weight?",
        uses_placer=True,
    ),
    "putty": Correction(
        "Balancing putty, at any angle",
        ("Balancing putty, and a degree scale for the rotor", _SCALE),
        "How far is the putty from the axis?",
        holes=360,
        accuracy=0.06,
        mass_kg=1.5,
        top_rpm=2400,
        radius_mm=25,
    ),
    "tape": Correction(
        "Tape on the blades of a propeller",
        ("Sticky tape, and a ruler", "A scale that reads to 0.01 g, to weigh a metre of the tape"),
        "How far out on a blade will the tape go?",
        holes=2,
        holes_question="How many blades?",
        accuracy=0.05,
        planes=1,
        mass_kg=0.08,
        top_rpm=6000,
        radius_mm=80,
    ),
    "sliding": Correction(
        "Weights that slide round a groove, as on a grinding wheel's flange",
        ("A flange with two or three equal sliding weights, and a degree scale", _SCALE),
        "How far are the weights from the axis?",
        holes=360,
        accuracy=0.02,
        planes=1,
        mass_kg=5,
        top_rpm=2800,
        radius_mm=45,
    ),
    "drill": Correction("A CNC drill takes metal away", (), "The rotor's radius where it is drilled", holes=360),
    "laser": Correction(
        "A laser takes metal away while the rotor turns",
        (),
        "The rotor's radius where it is burnt",
        holes=36,
        mass_kg=0.5,
        top_rpm=6000,
        radius_mm=52,
    ),
}
