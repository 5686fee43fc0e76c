"""What a report is made of, and how it becomes one HTML file. All its text is plain; the template escapes it."""

import base64
import math
import re
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from importlib import metadata, resources
from pathlib import Path
from typing import Literal

import jinja2

from heavyspot.balancing.grading import judge
from heavyspot.balancing.vectors import angle_deg
from heavyspot.errors import InputError
from heavyspot.records.ledger.drafts import drafted
from heavyspot.reports.letterhead import Letterhead

Tone = Literal["good", "bad", "doubt", "plain"]

LIMIT_HEADINGS = ("Residual", "Uncertainty", "Limit", "Of limit", "Finding")
_PAGE_LINES = 58
"""On Letter paper, which is shorter than A4."""
_FIXED_LINES = 19
"""The logo, the title, the verdict and the signatures."""
_UNSEEN = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


@dataclass(frozen=True)
class Mark:
    """A cell that stands out, in black and white too."""

    text: str
    tone: Tone


@dataclass(frozen=True)
class Table:
    caption: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str | Mark]]
    words: Sequence[int] = (0,)
    """The columns that hold words. The others hold numbers."""
    kind = "table"


@dataclass(frozen=True)
class Facts:
    pairs: dict[str, str]
    """One with no value is left out."""
    kind = "facts"


@dataclass(frozen=True)
class Note:
    text: str
    tone: Tone = "plain"
    kind = "note"


@dataclass(frozen=True)
class Picture:
    caption: str
    svg_base64: str
    kind = "picture"


Block = Table | Facts | Note | Picture


@dataclass(frozen=True)
class Document:
    title: str
    subject: str
    verdict: Mark
    statement: str
    facts: Facts
    sections: dict[str, list[Block]]
    conventions: str
    notes: list[Note] = field(default_factory=list)
    letterhead: Letterhead = field(default_factory=Letterhead)
    summary: list[Block] = field(default_factory=list)
    """With one, the first page stands alone, and ends with the signature lines."""

    @property
    def first_page_zoom(self) -> float:
        """Long texts and many probes make the print smaller, so that the signatures stay on the page."""
        facts = [len(value) for value in self.facts.pairs.values() if value]

        def lines(zoom: float) -> float:
            def wrapped(letters: int, room: int) -> int:
                return math.ceil(letters * zoom / room)

            count = sum(wrapped(letters, 24) + 0.4 for letters in facts) * 0.6
            count += 2 * wrapped(len(self.subject), 32) + 1.4 * wrapped(len(self.letterhead.company), 40)
            count += sum(wrapped(len(line), 60) for line in self.letterhead.address)
            for block in (*self.notes, *self.summary):
                if isinstance(block, Table):
                    count += 3.5 + sum(wrapped(len(str(row[0])), 18) + 0.3 for row in block.rows)
                elif isinstance(block, Note):
                    count += wrapped(len(block.text), 95) + 1.1
            return count + _FIXED_LINES

        return next((zoom / 20 for zoom in range(20, 8, -1) if lines(zoom / 20) * zoom / 20 <= _PAGE_LINES), 0.4)


def render(document: Document) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True, finalize=_visible
    )
    # Escapes for a CSS string, which HTML's own do not cover.
    environment.filters["css_text"] = lambda text: "".join(f"\\{ord(letter):06x}" for letter in str(_visible(text)))
    template = environment.from_string(resources.files(__package__).joinpath("report.html").read_text("utf-8"))
    return template.render(report=document, issued=moment(time.time()), version=metadata.version("heavyspot"))


def write_document(compose: Callable[[], Document], target: Path) -> None:
    # The ending also keeps a slip of the hand from overwriting a job or a database.
    if target.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{target}: a report's name must end in .html; print it from a browser for a PDF")
    with drafted(target) as draft:
        draft.write_text(render(compose()), encoding="utf-8")


def picture(caption: str, draw: Callable[[Path], None]) -> Picture:
    with tempfile.TemporaryDirectory(prefix="heavyspot-") as folder:
        draw(path := Path(folder, "figure.svg"))
        return Picture(caption, base64.b64encode(path.read_bytes()).decode())


def moment(unix_s: float | None) -> str:
    if unix_s is None:
        return ""
    local = datetime.fromtimestamp(unix_s).astimezone()
    return f"{local:%Y-%m-%d %H:%M} UTC{local.isoformat()[-6:] if local.utcoffset() else ''}"


def number(value: float | None, digits: int = 3) -> str:
    """To so many significant figures, with whole numbers written out."""
    if value is None or not math.isfinite(value):
        return "–"
    return f"{value:.0f}" if 10**digits - 0.5 <= abs(value) < 1e9 else f"{value:#.{digits}g}".rstrip(".")


def setting(value: float | None, unit: str = "") -> str:
    """A number as it was given, or nothing."""
    return "" if value is None else f"{value:g} {unit}".strip()


def degrees(angle: float) -> str:
    return f"{round(angle, 1) % 360:.1f}°"


def vector(value: complex, digits: int = 3) -> str:
    if not math.isfinite(abs(value)):
        return "–"
    return f"{number(abs(value), digits)} @ {degrees(angle_deg(value))}" if value else "0"


def plain(unit: str) -> str:
    return unit.replace("um", "µm") if unit.split()[:1] == ["um"] else unit


_FINDINGS = {
    "within": Mark("within", "good"),
    "outside": Mark("OUTSIDE", "bad"),
    "in doubt": Mark("in doubt", "doubt"),
}


def limit_cells(value: float, sigma: float, limit: float, coverage: float) -> list[str | Mark]:
    """Under `LIMIT_HEADINGS`. `coverage` is the number of sigmas that the verdict itself allowed for."""
    margin, finding = coverage * sigma, _FINDINGS[judge(value, sigma, limit, coverage)]
    used = f"{value / limit:.0%}" if limit else "–"
    return [number(value), f"± {number(margin, 2)}", number(limit), used, finding]


def limit_rule(coverage: float) -> Note:
    return Note(
        f"The uncertainty is {coverage:g} standard uncertainties. A residual is within its limit only if it is "
        "still so with its uncertainty added."
    )


def _visible(value: object) -> object:
    """A control character, which could hide or reverse the text around it, is shown by its code."""
    if not isinstance(value, str) or hasattr(value, "__html__"):
        return value
    return _UNSEEN.sub(lambda found: f"[U+{ord(found[0]):04X}]", value)
