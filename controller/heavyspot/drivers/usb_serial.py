"""USB serial ports, by the names that udev gives them."""

import re
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from heavyspot.doctor.host import Host


def port_named(host: "Host", pattern: str) -> str | None:
    names = (path.name for path in host.matching("/dev/serial/by-id/*"))
    return next((f"/dev/serial/by-id/{name}" for name in names if re.search(pattern, name, re.IGNORECASE)), None)
