"""The fan's stand as a hobbyist would build it: one plane, a drive on a pin, and a person who corrects."""

import tomllib

from heavyspot.config.toml import as_toml
from heavyspot_hil.example import Example, find_example
from heavyspot_hil.hardware import Hardware
from heavyspot_hil.rehearsal import rehearse

HOLES = {"holes": 12, "weights_per_hole": 2}


def write_stand(folder, drive="esc", keys=None, truth=None, plane=HOLES, real_plane=HOLES, stand=None):
    source = find_example("fan-line").folder
    files = {path.stem: tomllib.loads(path.read_text()) for path in source.glob("*.toml")}
    place = {"z_mm": 200, "radius_mm": 150}
    files["stand"] |= {
        "drive": {"driver": drive, "gpio": 18, "ramp_rpm_s": 1200, "coast_s": 10} | (keys or {}),
        "placer": {"driver": "manual", "series": {"step_g": 0.1, "largest_g": 12}, "accuracy": 0.02},
    } | (stand or {})
    files["recipe"]["plane"] = [{"name": "rotor"} | place | plane]
    files["recipe"]["speeds"]["single_speed"] = drive == "relay"
    files["recipe"]["tolerance"] = {"grade": 4, "service_rpm": 3000}
    rig = files["rig"]
    rig["unbalance"] = {"z_mm": [200], "between_g_mm": [700, 1200]}
    rig["plane"] = [place | real_plane]
    rig["motor"] |= {"coast_below_rpm": 0, "coast_rpm_s": 500, "lag_s": 0.2}
    # G4 for 11.95 kg at 3000 rpm.
    rig["judge"]["permissible_g_mm"] = [152.1]
    rig[drive] = ({"full_rpm": 2600} if drive == "esc" else {"rpm": 1810}) | (truth or {})
    for name, tables in files.items():
        (folder / f"{name}.toml").write_text(as_toml(tables))
    return folder


def small_bench(folder, listeners=(), seed=1, **choices):
    example = Example(write_stand(folder, **choices))
    rehearsal = rehearse(example, example.build_rig(seed, is_rough=True), Hardware())
    assert not rehearsal.warnings
    return rehearsal.bench(folder, listeners)
