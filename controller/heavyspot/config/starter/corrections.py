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
    mass_kg: float = 12
    top_rpm: float = 1800
    """With `mass_kg`, a rotor that is often corrected so."""


CORRECTIONS = {
    "holes": Correction(
        "Screws or washers in holes, or clips on blades",
        ("Weights: washers, screws or clips", _SCALE),
        "How far are the weights from the axis?",
        holes=12,
        holes_question="How many evenly spaced holes or blades can take a weight?",
        uses_placer=True,
    ),
    "drill": Correction("A CNC drill takes metal away", (), "The rotor's radius where it is drilled", holes=360),
    "laser": Correction(
        "A laser takes metal away while the rotor turns",
        (),
        "The rotor's radius where it is burnt",
        holes=36,
        mass_kg=0.5,
        top_rpm=6000,
    ),
}
