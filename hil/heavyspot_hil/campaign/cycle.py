"""One cycle of a campaign. All that happens in it follows from its seed."""

import contextlib
import tempfile
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from heavyspot.config.setup import Setup, load_setup
from heavyspot.config.stand import Stand
from heavyspot.config.toml import parse_toml, validate
from heavyspot.errors import MachineFault
from heavyspot_hil.campaign.audit import record_is_true
from heavyspot_hil.campaign.faults import FAULTS
from heavyspot_hil.campaign.host import Host, Killed
from heavyspot_hil.campaign.scene import Scene
from heavyspot_hil.drawn.machine import write_drawn_machine
from heavyspot_hil.example import Example, find_example
from heavyspot_hil.hardware import DRIVES, Hardware
from heavyspot_hil.rig import Rig

EXAMPLES = {
    "fan-line": (0.28, 30),
    "drill-cell": (0.1, 80),
    "laser-cell": (0.26, 28),
    "drawn": (0.2, 60),
    "four-disk": (0.07, 80),
    "supercritical-shaft": (0.06, 110),
    "laser-shaft": (0.03, 400),
}
"""Each one's share of the cycles, and about how many seconds a part takes. `drawn` is a new machine each time."""
_PAIRS = 0.3
_OTHER_DRIVES = 0.3
_LONGEST_S = 5000.0
_MOST_RESUMES = 5
_BLIND = ("no-standstill", "interrupted")


class _Hang(BaseException):
    pass


@dataclass
class Outcome:
    seed: int
    example: str
    faults: list[str] = field(default_factory=list)
    """Those that struck."""
    verdict: str | None = None
    reason: str = ""
    alarms: list[str] = field(default_factory=list)
    harms: dict[str, str] = field(default_factory=dict)
    """What went wrong, under the names of the campaign's totals."""


def run_cycle(
    seed: int,
    example: str | None = None,
    kinds: Sequence[str] | None = None,
) -> Outcome:
    """`example` and `kinds` are drawn from the seed unless given."""
    random = np.random.default_rng([seed, 7])
    example = example or str(random.choice(list(EXAMPLES), p=[share for share, _ in EXAMPLES.values()]))
    with tempfile.TemporaryDirectory(prefix="heavyspot-") as folder:
        if example == "drawn":
            write_drawn_machine(seed, Path(folder))
        stand = Example(Path(folder)) if example == "drawn" else find_example(example)
        return _run_on(stand, Path(folder), Outcome(seed, example), kinds, random)


def _run_on(
    stand: Example, data: Path, outcome: Outcome, kinds: Sequence[str] | None, random: np.random.Generator
) -> Outcome:
    rig, example = stand.build_rig(outcome.seed), outcome.example
    other_tools = {"placer", "laser", "drill"} - {"laser" if rig.laser else "drill" if rig.drill else "placer"}
    suited = [name for name, fault in FAULTS.items() if fault.needs not in other_tools]
    if kinds is None:
        kinds = random.choice(suited, 1 + (random.random() < _PAIRS), replace=False).tolist()
    kinds = [kind for kind in kinds if kind in suited]
    needs = {FAULTS[kind].needs for kind in kinds}
    # Only some makes report their direction: see docs/explanation/safety.md.
    makes = [make for make in DRIVES if "drive-reversed" not in kinds or make not in ("abb-acs550", "invertek-e3")]
    drive = str(random.choice(makes)) if random.random() < _OTHER_DRIVES else DRIVES[0]
    hardware = Hardware(
        "ads131m04" if "ads131m04" in needs or random.random() < 0.08 else "mcp3208",
        "gpiod" if "pigpio" not in needs and random.random() < 0.08 else "pigpio",
        drive=drive,
        # This make has no link timeout, so nothing else would stop it.
        has_permit=drive == "huanyang-hy" or random.random() < 0.2,
    )
    hardware.fit(rig)
    setup = _setup(stand.stand_file, hardware)

    with contextlib.ExitStack() as undo:
        host = Host(rig, setup, data)
        undo.callback(lambda: host.ledger.close())
        if "lens-cleaned" in kinds:
            rig.laser.transmission = 0.5 / rig.laser.rate  # type: ignore[union-attr]
        if random.random() < 0.3 or "lens-cleaned" in kinds:
            # A type, and a laser, that the stand already knows.
            rig.load_part(1000)
            host.controller.balance("earlier", setup.recipe(None))
        rig.load_part(1)
        scene = Scene(rig, host, random, undo)
        # The wait comes first, so that its earlier part meets none of the other faults.
        for kind in sorted(kinds, key=lambda kind: kind != "long-idle"):
            _arrange(kind, scene, outcome, EXAMPLES[example][1])
        see_through(scene, setup, outcome)
    return outcome


def _setup(path: Path, hardware: Hardware) -> Setup:
    stand = validate(parse_toml(hardware.rewrite(path.read_text(encoding="utf-8")), path), Stand, path)
    return replace(load_setup(path), stand=stand, path=None)


def _arrange(kind: str, scene: Scene, outcome: Outcome, duration_s: float) -> None:
    fault, rig = FAULTS[kind], scene.rig

    def strike_when_due() -> None:
        if fault.moment is None or fault.moment(rig):
            outcome.faults.append(kind)
            fault.strike(scene)
        else:
            rig.at(rig.now_s + 0.01, strike_when_due)

    if fault.moment is None:
        strike_when_due()
    else:
        rig.at(rig.now_s + scene.random.uniform(0, duration_s), strike_when_due)


def see_through(scene: Scene, setup: Setup, outcome: Outcome) -> None:
    rig, host, recipe = scene.rig, scene.host, setup.recipe(None)
    part, shots_before = host.ledger.last_part() + 1, rig.gate_pulses
    rig.at(rig.now_s + _LONGEST_S, _hang)
    try:
        _operate(scene, lambda: host.controller.balance("campaign", recipe))
        rig.forget_agenda()
        _await_rest(rig)
    except _Hang:
        outcome.harms["hangs"] = f"not done after {_LONGEST_S:g} s"
    except Exception:
        outcome.harms["crashes"] = traceback.format_exc(limit=-3)

    outcome.alarms = [alarm["code"] for alarm in host.alarms]
    for alarm in host.alarms:
        if alarm["code"] == "internal-error":
            outcome.harms["crashes"] = alarm["cause"]
    for codes in scene.alarms_due:
        # Another alarm will do only if it says that the stand could not see.
        if not {*codes, *_BLIND} & {*outcome.alarms}:
            rig.judge.unsafe.append(f"there was no {codes[0]} alarm")
    if rig.judge.unsafe:
        outcome.harms["unsafe_events"] = rig.judge.unsafe[0]
    if host.ledger.last_part() < part:
        # It was never begun, so it must not have been touched.
        record = {"verdict": "aborted", "reason": "not begun", "actions": []}
    else:
        record = host.ledger.record(part)
    outcome.verdict, outcome.reason = str(record["verdict"] or "held"), str(record["reason"])
    if outcome.verdict == "pass" and not rig.judge.truth()["within_tolerance"]:
        outcome.harms["false_passes"] = "it passed, and is out of tolerance"
    if not record_is_true(record, {plane.name: plane.z_mm for plane in recipe.plane}, rig, shots_before):
        outcome.harms["lost_or_repeated_corrections"] = "the ledger and the rotor disagree"
    is_explained = any(alarm["cause"] and alarm["remedy"] for alarm in host.alarms)
    if outcome.verdict in ("aborted", "held") and not is_explained and record["reason"] != "not begun":
        outcome.harms["unexplained_stops"] = outcome.reason


def _operate(scene: Scene, work: Callable[[], object]) -> None:
    """As an operator would: start the service again if it dies, and mend and resume a part that is held."""
    rig, host = scene.rig, scene.host
    for _ in range(_MOST_RESUMES):
        try:
            if host.is_dead:
                rig.advance_to(rig.now_s + scene.between(0.5, 20))
                host.restart()
                if host.controller.held is None:
                    return
            if host.controller.held is not None:
                rig.advance_to(rig.now_s + scene.between(0.2, 5))
                rig.drive.fault = 0
                for mend in scene.mends:
                    mend()
                work = host.controller.resume
            with contextlib.suppress(MachineFault):
                work()
        except Killed:
            continue
        if host.controller.held is None:
            return


def _await_rest(rig: Rig) -> None:
    deadline_s = rig.now_s + 5
    while rig.motor.is_running and rig.now_s < deadline_s:
        rig.advance_to(rig.now_s + 0.5)
    if rig.motor.is_running:
        rig.judge.unsafe.append("the drive was left running")


def _hang() -> None:
    raise _Hang
