"""A machine is a folder: the controller's stand and recipes, and the rig's truth and rotor. Some are built in."""

import os
from dataclasses import dataclass
from pathlib import Path

from heavyspot.config.stand import Stand
from heavyspot.config.toml import load_toml
from heavyspot.errors import InputError
from heavyspot.rotor.description import RotorDescription
from heavyspot_hil.mismatches import require_rotor_fit
from heavyspot_hil.rig import Rig
from heavyspot_hil.spec import ROUGH_WORLD, RigSpec
from heavyspot_hil.wiring import wire

_FOLDER = Path(__file__).with_name("examples")
_FILES = ("stand.toml", "rotor.toml", "rig.toml")


@dataclass(frozen=True)
class Example:
    folder: Path

    @property
    def name(self) -> str:
        return self.folder.resolve().name

    @property
    def is_built_in(self) -> bool:
        return self.folder.parent == _FOLDER

    @property
    def stand_file(self) -> Path:
        return self.folder / "stand.toml"

    @property
    def rig_file(self) -> Path:
        return self.folder / "rig.toml"

    def build_rig(self, seed: int, rotor_file: Path | None = None, *, is_rough: bool = False) -> Rig:
        """Wired as the stand file says."""
        rotor_file = rotor_file or self.folder / "rotor.toml"
        spec, rotor = load_toml(self.rig_file, RigSpec), load_toml(rotor_file, RotorDescription)
        require_rotor_fit(spec, self.rig_file, rotor, rotor_file)
        rig = Rig(spec.model_copy(update={"world": ROUGH_WORLD}) if is_rough else spec, rotor, seed)
        wire(rig, load_toml(self.stand_file, Stand))
        return rig


def find_example(name: str) -> Example:
    """An example's name, a folder, or the stand file in a folder. A folder with a rig file comes first."""
    names = sorted(path.parent.name for path in _FOLDER.glob("*/rig.toml"))
    folder = Path(name).parent if Path(name).name in _FILES else Path(name)
    # Unlike Path's, these take a name that is too long, or a folder that is shut, for one that is not there.
    exists, is_folder = os.path.exists, os.path.isdir
    if name.lower() in names and not exists(folder / "rig.toml"):
        return Example(_FOLDER / name.lower())
    if not is_folder(folder):
        raise InputError(f"there is no example {name!r}, and no such folder: the examples are {', '.join(names)}")
    if lacking := [file for file in _FILES if not exists(folder / file)]:
        raise InputError(
            "".join(f"{folder / file}: there is no such file\n" for file in lacking)
            + f"A rehearsal needs {', '.join(_FILES)} and the recipes. `heavyspot init` writes a set to start from."
        )
    return Example(folder)
