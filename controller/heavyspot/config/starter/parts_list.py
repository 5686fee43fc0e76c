"""What to buy and how to join it, for one stand. Each device tells its own share."""

import re
import textwrap

from heavyspot.config.stand import Stand
from heavyspot.config.starter.corrections import CORRECTIONS
from heavyspot.wording import counted

_HEADER_PINS = (
    27,
    28,
    3,
    5,
    7,
    29,
    31,
    26,
    24,
    21,
    19,
    23,
    32,
    33,
    8,
    10,
    36,
    11,
    12,
    35,
    38,
    40,
    15,
    16,
    18,
    22,
    37,
    13,
)
"""The place of each GPIO on a Pi's 40-pin header."""
_TITLES = {"adc": "sensors", "drive": "motor"}
_PERMIT_PART = "A watchdog relay: a retriggerable timer, such as a 74HC123, that holds a relay for about 1 s"


def parts_and_wiring(stand: Stand, correction: str) -> str:
    is_pi = bool(stand.pins())
    parts = [
        "A Raspberry Pi 3, 4 or 5, with 64-bit Raspberry Pi OS" if is_pi else "A computer with Linux",
        *(part for device in stand.devices.values() for part in device.parts),
        *([_PERMIT_PART] if stand.permit else []),
        *CORRECTIONS[correction].parts,
        "A guard round the rotor",
    ]
    wires = {_TITLES.get(section, section): device.wiring() for section, device in stand.devices.items()}
    wires["sensors"] = [
        *wires["sensors"],
        *(f'Input {channel.input} is the sensor named "{channel.name}"' for channel in stand.channel),
    ]
    if stand.permit:
        wires["run permit"] = [
            f"GPIO {stand.permit.gpio}, with 10 kΩ to ground, to the timer's trigger, which must react to edges",
            "The relay's normally open contact in series with the motor's power",
        ]
    lists = {f"Parts, for {counted(len(stand.channel), 'sensor')}": list(dict.fromkeys(parts))}
    lists |= {f"Wiring of the {title}": lines for title, lines in wires.items() if lines}
    paragraphs = ["\n".join([title, *map(_item, lines)]) for title, lines in lists.items()]
    paragraphs.append("Switch everything off before you wire it, and check each wire against your own parts.")
    if is_pi:
        paragraphs[-1] += (
            "\n5 V destroys a Pi's GPIO. Its 3.3 V is on pins 1 and 17, and ground on 6, 9, 14, 20 and 25."
        )
    return "\n\n".join(paragraphs) + "\n"


def _item(line: str) -> str:
    def with_place(gpio: re.Match[str]) -> str:
        return f"{gpio[0]} (pin {_HEADER_PINS[int(gpio[1])]})" if int(gpio[1]) < len(_HEADER_PINS) else gpio[0]

    line = re.sub(r"GPIO (\d+)\b(?! \((?:header )?pin)", with_place, line)
    return textwrap.fill(line, 100, initial_indent="  - ", subsequent_indent="    ", break_on_hyphens=False)
