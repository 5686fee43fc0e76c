"""A stand and its recipes, checked against each other before anything moves."""

from dataclasses import dataclass, replace
from pathlib import Path

from heavyspot.balancing.units import conversion, derivative_order
from heavyspot.config.dimensions import with_probes
from heavyspot.config.recipe import Recipe
from heavyspot.config.stand import Stand
from heavyspot.config.text import read_text
from heavyspot.config.toml import LIMIT_BYTES, load_toml, located, parse_toml, validate
from heavyspot.errors import InputError
from heavyspot.rotor.description import RotorDescription

LEAST_SAMPLES_A_REVOLUTION = 4


@dataclass(frozen=True)
class Setup:
    stand: Stand
    recipes: dict[str, Recipe]
    database: Path
    path: Path | None = None
    """The stand file."""

    def reloaded(self) -> "Setup":
        """With the recipes as their files, and the stand file's list of them, are now. The hardware stays."""
        if self.path is None:
            return self._with_types()
        names = load_toml(self.path, Stand).recipes
        return replace(self, recipes=_load_recipes(self.stand, names, self.path))._with_types()

    @property
    def types_folder(self) -> Path:
        """For the types made at the stand. It is beside the database, where the service may write."""
        return self.database.with_name(f"{self.database.name}.types")

    def type_files(self) -> list[Path]:
        """Oldest first."""
        numbered = [path for path in self.types_folder.glob("*.toml") if path.stem.isdecimal()]
        return sorted(numbered, key=lambda path: int(path.stem))

    def _with_types(self) -> "Setup":
        """A recipe that the stand file lists takes the place of a type of the same name."""
        recipes = dict(self.recipes)
        for path in self.type_files():
            recipe = checked_recipe(read_text(path, LIMIT_BYTES), path, self.stand)
            if recipe.name.casefold() not in map(str.casefold, recipes):
                recipes[recipe.name] = recipe
        return replace(self, recipes=recipes)

    def key_files(self) -> tuple[Path, Path] | None:
        """The stand's own key and its list of allowed keys, if it has them."""
        zeromq, folder = self.stand.zeromq, self.path.parent if self.path else Path()
        return (folder / zeromq.key, folder / zeromq.allowed) if zeromq.key and zeromq.allowed else None

    def recipe(self, name: str | None) -> Recipe:
        """The recipe of this name. With no name, the stand's only one."""
        matches = [r for r in self.recipes.values() if name is None or r.name.casefold() == name.casefold()]
        if len(matches) != 1:
            problem = "name a recipe" if name is None else f"there is no recipe {name!r}"
            raise InputError(f"{problem}: the stand has {', '.join(self.recipes)}")
        return matches[0]


def load_setup(path: Path) -> Setup:
    stand = load_toml(path, Stand)
    if stand.calibration:
        stand = stand.model_copy(update={"calibration": str(path.parent / stand.calibration)})
    return Setup(stand, _load_recipes(stand, stand.recipes, path), path.parent / stand.database, path)._with_types()


def checked_recipe(text: str, path: Path, stand: Stand) -> Recipe:
    """One that suits the stand. `path` names it in errors."""
    recipe = _parsed_recipe(text, path, stand)
    if faults := _mismatches(stand, recipe):
        raise InputError("\n".join(f"{path}: {fault}" for fault in faults))
    return recipe


def _load_recipes(stand: Stand, names: list[str], path: Path) -> dict[str, Recipe]:
    recipes: dict[str, Recipe] = {}
    for name in names:
        recipe_path = path.parent / name
        recipe = load_recipe(recipe_path, stand)
        if recipe.name.casefold() in map(str.casefold, recipes):
            raise InputError(f"{recipe_path}: name: another recipe of {path} is also named {recipe.name!r}")
        if faults := _mismatches(stand, recipe):
            raise InputError("\n".join(_with_line(recipe_path, f"{fault} in {path}") for fault in faults))
        recipes[recipe.name] = recipe
    return recipes


def _with_line(path: Path, fault: str) -> str:
    """`fault` begins with its place, such as `probe 2, name: `."""
    where, _, cause = fault.partition(": ")
    words = where.replace(",", "").split()
    return located(path, tuple(int(word) - 1 if word.isdigit() else word for word in words), cause)


def load_proving_recipe(path: Path, stand: Stand) -> Recipe:
    """No tool works on a proving rotor, so its recipe need not suit the tool."""
    recipe = load_recipe(path, stand)
    if recipe.needs_hands:
        raise InputError(
            _with_line(path, "plane: a proving rotor takes weights in holes, not tape or sliding ones")
        )
    if faults := [fault for fault in _mismatches(stand, recipe) if not fault.startswith(("laser", "drill"))]:
        raise InputError("\n".join(_with_line(path, f"{fault} in the stand file") for fault in faults))
    return recipe


def load_recipe(path: Path, stand: Stand | None = None) -> Recipe:
    return _parsed_recipe(read_text(path, LIMIT_BYTES), path, stand)


def _parsed_recipe(text: str, path: Path, stand: Stand | None) -> Recipe:
    """A model that is named by its file is read in, so that the recipe on record is whole."""
    data = with_probes(parse_toml(text, path), [channel.name for channel in stand.channel] if stand else [])
    for key, value in data.items():
        if key.strip().lower() == "model" and isinstance(value, str):
            data[key] = load_toml(path.parent / value, RotorDescription)
    return validate(data, Recipe, path, text)


def _mismatches(stand: Stand, recipe: Recipe) -> list[str]:
    faults = [fault for device in stand.devices.values() for fault in device.recipe_faults(recipe)]
    top_rpm = recipe.speeds.top_rpm
    for tool in ("laser", "drill"):
        if bool(getattr(stand, tool)) != bool(getattr(recipe, tool)):
            faults.append(f"{tool}: a recipe has this table if, and only if, there is a [{tool}]")
    if recipe.needs_hands and stand.tool.correction != "placing by hand":
        faults.append("plane: tape and sliding weights need a manual [placer]")
    if recipe.needs_coefficients and not stand.calibration:
        faults.append(
            "laser: its removal is too rough to judge a grade by: give [[coefficients]], or a calibration"
        )
    if top_rpm > stand.max_speed_rpm:
        faults.append(f"speeds, top_rpm: {top_rpm:g} is above max_speed_rpm = {stand.max_speed_rpm:g}")
    rate_hz = stand.adc.samples_a_second(len(stand.channel))
    if rate_hz < LEAST_SAMPLES_A_REVOLUTION * top_rpm / 60:
        faults.append(
            f"speeds, top_rpm: {rate_hz:.0f} samples a second are under {LEAST_SAMPLES_A_REVOLUTION} a "
            f"revolution; {f'raise adc.{stand.adc.rate_key}' if stand.adc.rate_key else 'use faster sensors'}"
        )
    for number, probe in enumerate(recipe.probe, 1):
        index = stand.channel_index(probe.name)
        if index is None:
            faults.append(f"probe {number}, name: there is no channel {probe.name!r}")
            continue
        channel = stand.channel[index]
        if recipe.speeds.slow_roll_rpm and derivative_order(channel.unit):
            faults.append(f"speeds, slow_roll_rpm: runout needs displacement probes, and {probe.name!r} is not one")
        trip_v = abs(
            recipe.limits.trip * conversion(recipe.vibration_unit, channel.unit, top_rpm) * channel.volts_per_unit
        )
        if trip_v > stand.adc.half_range_v:
            unit = stand.adc.sample_unit
            faults.append(
                f"limits, trip: that is ±{trip_v:.3g} {unit} on channel {probe.name!r}, which clips at "
                f"±{stand.adc.half_range_v:.3g} {unit}"
            )
    return faults
