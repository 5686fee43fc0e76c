"""Who issues a certificate: the company's name, address and logo."""

import base64
import io
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from PIL import Image, ImageOps

from heavyspot.config.quality import CertificateSettings
from heavyspot.errors import InputError

_LIMIT_MB = 2
_LIMIT_PIXELS = 25_000_000
_PRINTED_PIXELS = (900, 300)
"""Over 300 dpi, at the largest size that the page gives a logo."""
_SVG = "{http://www.w3.org/2000/svg}"


@dataclass(frozen=True)
class Letterhead:
    company: str = ""
    address: Sequence[str] = ()
    logo_uri: str = ""

    @classmethod
    def of(cls, settings: CertificateSettings, folder: Path) -> "Letterhead":
        """`folder` is the stand file's."""
        return cls(
            settings.company or "", settings.address, _logo_uri(folder / settings.logo) if settings.logo else ""
        )


def _logo_uri(path: Path) -> str:
    """Its content decides what kind of picture it is, not its name."""
    try:
        if not path.is_file():
            raise InputError(f"{path}: there is no such logo file")
        if path.stat().st_size > _LIMIT_MB * 2**20:
            raise InputError(f"{path}: a logo may be at most {_LIMIT_MB} MB; save a smaller copy")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: the logo cannot be read: {error.strerror}") from None
    kind, content = ("svg+xml", content) if _is_svg(content, path) else ("png", _redrawn(content, path))
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def _is_svg(content: bytes, path: Path) -> bool:
    try:
        root = ElementTree.fromstring(content)
    except (ElementTree.ParseError, LookupError, ValueError):
        return False
    # In an <img>, a browser runs and fetches nothing. This is for whoever opens the picture by itself.
    if any(
        each.tag.endswith("}script") or any(key.startswith("on") for key in each.attrib) for each in root.iter()
    ):
        raise InputError(f"{path}: a logo must not hold a script; save it as plain SVG, or as PNG")
    return root.tag == f"{_SVG}svg"


def _redrawn(content: bytes, path: Path) -> bytes:
    """Only the pixels reach the certificate, and nothing else that the file holds."""
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            Image.open(io.BytesIO(content), formats=("PNG", "JPEG")) as file,
        ):
            if file.width * file.height > _LIMIT_PIXELS:
                raise Image.DecompressionBombError
            image = ImageOps.exif_transpose(file).convert("RGBA")
    except Image.DecompressionBombError:
        raise InputError(f"{path}: a logo may have at most {_LIMIT_PIXELS / 1e6:g} million pixels") from None
    except (OSError, ValueError, SyntaxError):
        raise InputError(f"{path}: the logo is not a whole PNG, JPEG or SVG picture") from None
    image.thumbnail(_PRINTED_PIXELS)
    image.info.clear()
    image.save(saved := io.BytesIO(), "PNG")
    return saved.getvalue()
