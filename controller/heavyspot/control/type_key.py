"""What a type's learned coefficients depend on. A new tolerance or limit keeps all that was learned."""

import json

from heavyspot.config.recipe import Recipe
from heavyspot.config.stand import Stand


def type_key(stand: Stand, recipe: Recipe) -> tuple[str, str]:
    """The part and where it is measured; and all else that scales or turns a vector on its way from there."""
    shape = recipe.model_dump_json(
        include={
            "name": True,
            "vibration_unit": True,
            "speeds": {"top_rpm", "balance_rpm"},
            "plane": {"__all__": {"z_mm"}},
            "probe": {"__all__": {"name", "z_mm", "angle_deg"}},
            "method": {"forward_precession"},
            "coefficients": True,
        }
    )
    return f"{shape}{_channels(stand)}", _chain(stand)


def stand_key(stand: Stand) -> str:
    """What a stand's calibration depends on."""
    return f"{_channels(stand)} {_chain(stand)}"


def _channels(stand: Stand) -> list[tuple[str, int, float]]:
    return [(channel.name, channel.input, channel.volts_per_unit) for channel in stand.channel]


def _chain(stand: Stand) -> str:
    # These are stored keys: a change in their form would make every stand learn its types again.
    chain = [
        [stand.tach.edge, stand.tach.teeth],
        [stand.adc.driver, stand.adc.delay_us, stand.adc.half_range_v],
        [[c.unit, c.delay_us, [[f.kind, f.corner_hz, f.order] for f in c.filters]] for c in stand.channel],
    ]
    return json.dumps(chain)
