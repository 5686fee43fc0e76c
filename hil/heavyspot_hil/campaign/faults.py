"""Every kind of fault: what it does, on which stands, and at which moments it can strike."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from heavyspot_hil.campaign.plc import lose_plc
from heavyspot_hil.campaign.scene import Scene
from heavyspot_hil.emulators.ads131m04 import Ads131m04
from heavyspot_hil.judge import STOP_WITHIN_S
from heavyspot_hil.rig import Rig


@dataclass(frozen=True)
class Fault:
    strike: Callable[[Scene], object]
    needs: str = ""
    """`placer`, `laser`, `drill`, `ads131m04` or `pigpio`."""
    moment: Callable[[Rig], bool] | None = lambda rig: True
    """It waits for this. None is before the part starts."""


def _is_fast(rig: Rig) -> bool:
    return rig.motor.is_running and rig.motor.speed_rpm > 0.5 * rig.spec.judge.top_rpm


def _is_running_down(rig: Rig) -> bool:
    left_rpm = rig.motor.speed_rpm - STOP_WITHIN_S * rig.spec.motor.ramp_rpm_s
    return rig.motor.is_braking and left_rpm > 0.5 * rig.spec.judge.top_rpm


def _is_placing(rig: Rig) -> bool:
    return rig.grbl.is_moving and rig.judge.spins > 0


def _is_burning(rig: Rig) -> bool:
    return rig.gate.is_enabled


def _is_cutting(rig: Rig) -> bool:
    return bool(rig.drill and rig.drill.is_cutting)


def _is_indexed(rig: Rig) -> bool:
    return bool(rig.drill and rig.drill.is_engaged)


def _break_bit(scene: Scene) -> None:
    assert scene.rig.drill is not None
    scene.rig.drill.break_bit()


def _cut_power(scene: Scene) -> None:
    scene.rig.grbl.restart()
    _die(scene)


def _any_input(scene: Scene) -> int:
    return int(scene.rig.spec.probe[scene.random.integers(len(scene.rig.spec.probe))].input)


def _stick(scene: Scene, volts: float) -> None:
    scene.spoil(scene.rig.probes, "stuck_v", {_any_input(scene): volts}, (0.02, 2))


def _reset_converter(scene: Scene) -> None:
    assert isinstance(scene.rig.converter, Ads131m04)
    scene.rig.converter.reset()


def _lengthen_coast(scene: Scene) -> None:
    motor = scene.rig.motor
    motor.spec = motor.spec.model_copy(update={"coast_below_rpm": scene.between(200, 900), "coast_rpm_s": 60})


def _mis_scale_drive(scene: Scene) -> None:
    scene.rig.motor.scale_by(float(scene.random.choice([0.6, 0.93, 1.03, 1.15])))


def _empty_magazine(scene: Scene) -> None:
    scene.rig.head.is_empty = True
    scene.mends.append(lambda: setattr(scene.rig.head, "is_empty", False))


def _throw_weight(scene: Scene) -> None:
    scene.rig.change_in_flight(scene.rig.head.throw() or scene.unbalance_by(scene.between(2, 100)))


def _throw_on_run_down(scene: Scene) -> None:
    """Enough to go well over the trip level. The stand must say so, though it has already sent its stop."""
    rig = scene.rig
    speeds_rpm, levels = rig.judge.bode([mass := scene.unbalance_by(1)])
    # Where the rotor will be once the guards have had their time.
    later_rpm = rig.motor.speed_rpm - STOP_WITHIN_S * rig.spec.motor.ramp_rpm_s
    level = levels[(speeds_rpm >= later_rpm) & (speeds_rpm <= rig.motor.speed_rpm)].min()
    rig.change_in_flight(replace(mass, g_mm=mass.g_mm * scene.between(1.5, 5) * rig.spec.judge.trip / level))
    scene.alarms_due.append(("vibration", "clipping"))


def _roughen(scene: Scene) -> None:
    """Misalignment, a rub or oil whirl: over the trip level, with the 1x as it was."""
    rig, order = scene.rig, float(scene.random.choice([0.45, 2, 3]))
    size, rad_s = scene.between(1.4, 3) * rig.spec.judge.trip, order * rig.motor.speed_rpm * math.pi / 30
    metres = size * (1e-6 if rig.spec.judge.unit == "um" else 1e-3 / rad_s)
    rig.probes.other_orders = {order: metres * (1e6 if rig.spec.probe[0].senses == "um" else rad_s**2)}


def _ignore_stops(scene: Scene) -> None:
    scene.rig.drive.ignores_stop, scene.rig.drive.ignores_coast = True, scene.random.random() < 0.5


def _idle(scene: Scene) -> None:
    """After an earlier part, the stand waits. Half the time its service is not even running."""
    rig, host = scene.rig, scene.host
    rig.load_part(1001)
    host.listeners.append(give_up := lambda topic, _: host.controller.abort.set() if topic == "reading" else None)
    host.controller.balance("earlier", host.dispatcher.setup.recipe(None))
    host.listeners.remove(give_up)
    is_running, until_s = scene.random.random() < 0.5, rig.now_s + scene.between(5, 120)
    while rig.now_s < until_s or rig.motor.speed_rpm:
        rig.advance_to(rig.now_s + 0.1)
        if is_running:
            host.controller.tend()
    if not is_running:
        host.restart()
    host.alarms.clear()
    rig.load_part(1)


def _spoil_select_edges(scene: Scene, share: str) -> None:
    for source in (scene.rig.pigpiod, scene.rig.gpio):
        setattr(source, share, 0.001)


def _rub(scene: Scene) -> None:
    probes, size = scene.rig.probes, scene.between(3, 15) * float(scene.rig.probes.noise_rms.max())
    scene.spoil(probes, "other_orders", {0.5: size, 2: size, 3: size / 2}, (0.3, 5))
    scene.rig.change_in_flight(scene.unbalance_by(scene.between(0.3, 3)))


def _drift_with_heat(scene: Scene) -> None:
    """A bow that grows while the rotor is driven, and settles over a minute or so."""
    rig, total = scene.rig, scene.unbalance_by(scene.between(0.5, 4))

    def creep(left: float) -> None:
        step = left / 240 * rig.motor.is_running
        if step:
            rig.change_in_flight(replace(total, g_mm=step * total.g_mm))
        rig.at(rig.now_s + 0.25, lambda: creep(left - step))

    creep(1.0)


def _load_wrong_part(scene: Scene) -> None:
    """Another part that fits the tooling, and is far further out."""
    scene.rig.change_in_flight(scene.unbalance_by(scene.between(15, 150)))
    scene.rig.probes.other_orders = {2: scene.between(1, 30) * float(scene.rig.probes.noise_rms.max())}


def _die(scene: Scene) -> None:
    scene.host.is_dead = True


def _fill_disk(scene: Scene) -> None:
    scene.host.ledger.set_disk_full(True)
    scene.later(lambda: scene.host.ledger.set_disk_full(False), (0.1, 5))
    scene.mends.append(lambda: scene.host.ledger.set_disk_full(False))


FAULTS: dict[str, Fault] = {
    "tach-dropout": Fault(lambda s: s.spoil(s.rig.pickup, "is_connected", False, (0.02, 2))),
    "tach-bounce": Fault(lambda s: s.spoil(s.rig.pickup, "bounce_s", (30e-6, 90e-6), (1, 20))),
    "tach-phantoms": Fault(lambda s: s.spoil(s.rig.pickup, "phantoms_hz", s.between(0.05, 0.5), (1, 20))),
    "tach-doubled-mark": Fault(lambda s: s.spoil(s.rig.pickup, "marks", [(0, 0.04), (0.4, 0.44)], (0.5, 10))),
    # Every rig crosses the wrap nine seconds in; this one is set to cross it at any moment.
    "tick-wrap": Fault(lambda s: s.rig.pigpiod.wrap_at(s.rig.now_s + s.between(1, 30)), "pigpio", None),
    "sample-overrun": Fault(lambda s: s.rig.pigpiod.overrun(s.between(0.05, 0.2)), "pigpio"),
    "pigpiod-dead": Fault(lambda s: s.spoil(s.rig.pigpiod, "is_running", False, (0.2, 3)), "pigpio"),
    "pigpiod-stalled": Fault(lambda s: s.spoil(s.rig.pigpiod, "is_stalled", True, (0.05, 2)), "pigpio"),
    "select-edges-doubled": Fault(lambda s: _spoil_select_edges(s, "doubled_share"), moment=None),
    "select-edges-lost": Fault(lambda s: _spoil_select_edges(s, "lost_share"), moment=None),
    "channel-dead": Fault(lambda s: _stick(s, 1.65)),
    "channel-clipped": Fault(lambda s: _stick(s, 5.0)),
    "channel-noisy": Fault(
        lambda s: s.spoil(s.rig.probes, "noise_rms", s.rig.probes.noise_rms * s.between(2, 12), (0.5, 10))
    ),
    "spi-corrupt": Fault(lambda s: setattr(s.rig.converter, "corrupt_frames", round(s.between(1, 3000)))),
    "converter-reset": Fault(_reset_converter, "ads131m04"),
    "swapped-probes": Fault(lambda s: s.rig.probes.swap_inputs()),
    "drive-fault": Fault(lambda s: s.rig.drive.trip(7)),
    "drive-silent": Fault(lambda s: s.spoil(s.rig.drive, "is_silent", True, (0.05, 3))),
    "drive-wrong-speed": Fault(_mis_scale_drive),
    "drive-reversed": Fault(lambda s: setattr(s.rig.motor, "is_reversed", True), moment=None),
    "ignored-stop": Fault(_ignore_stops),
    "echoing-adapter": Fault(lambda s: setattr(s.rig.drive, "echoes", True), moment=None),
    "long-idle": Fault(_idle, moment=None),
    "long-coast": Fault(_lengthen_coast),
    "placer-jam": Fault(lambda s: s.spoil(s.rig.grbl, "is_jammed", True, (0.5, 20)), "placer", _is_placing),
    "placer-reset": Fault(lambda s: s.rig.grbl.reset(), "placer", _is_placing),
    "placer-lost-reply": Fault(lambda s: setattr(s.rig.grbl, "next_ok_copies", 0), "placer", _is_placing),
    "placer-doubled-reply": Fault(lambda s: setattr(s.rig.grbl, "next_ok_copies", 2), "placer", _is_placing),
    "dropped-weight": Fault(lambda s: setattr(s.rig.head, "drops_next", True), "placer"),
    "empty-magazine": Fault(_empty_magazine, "placer"),
    "thrown-weight": Fault(_throw_weight, moment=_is_fast),
    "thrown-on-run-down": Fault(_throw_on_run_down, moment=_is_running_down),
    "rough-off-1x": Fault(_roughen, moment=_is_fast),
    "rub": Fault(_rub, moment=_is_fast),
    "thermal-drift": Fault(_drift_with_heat),
    "wrong-part": Fault(_load_wrong_part, moment=None),
    "missing-part": Fault(lambda s: s.rig.take_part_away(), moment=None),
    "door-opened": Fault(lambda s: s.spoil(s.rig.gate, "interlock_closed", False, (0.1, 5)), "laser", _is_burning),
    "laser-alarm": Fault(lambda s: s.spoil(s.rig.gate, "laser_alarm", True, (0.1, 5)), "laser", _is_burning),
    "laser-no-light": Fault(lambda s: s.spoil(s.rig.laser, "transmission", 0.0, (0.1, 3)), "laser"),
    "lens-cleaned": Fault(lambda s: setattr(s.rig.laser, "transmission", 1.0), "laser", None),
    "lens-fouled": Fault(lambda s: setattr(s.rig.laser, "transmission", s.between(0.3, 0.7)), "laser"),
    "firmware-reset": Fault(lambda s: s.rig.gate.reset(), "laser", _is_burning),
    "laser-link-cut": Fault(lambda s: s.spoil(s.rig.gate, "is_cut", True, (0.05, 3)), "laser", _is_burning),
    "bit-broken": Fault(_break_bit, "drill", _is_cutting),
    "bit-worn": Fault(lambda s: setattr(s.rig.drill, "worn_mm", s.between(0.05, 0.8)), "drill", None),
    "probe-wire-off": Fault(lambda s: s.spoil(s.rig.drill, "is_wired", False, (1, 20)), "drill", _is_indexed),
    "chip-on-rotor": Fault(lambda s: s.spoil(s.rig.drill, "chip_mm", s.between(0.7, 3), (5, 30)), "drill"),
    "index-slip": Fault(lambda s: s.spoil(s.rig.drill, "slip", s.between(0.01, 1), (0.2, 5)), "drill", _is_indexed),
    "indexer-stuck": Fault(lambda s: s.spoil(s.rig.drill, "is_stuck", True, (20, 200)), "drill", _is_indexed),
    "power-cut-in-hole": Fault(_cut_power, "drill", _is_cutting),
    "drill-jam": Fault(lambda s: s.spoil(s.rig.grbl, "is_jammed", True, (0.5, 20)), "drill", _is_placing),
    "drill-reset": Fault(lambda s: s.rig.grbl.reset(), "drill", _is_placing),
    "drill-lost-reply": Fault(lambda s: setattr(s.rig.grbl, "next_ok_copies", 0), "drill", _is_placing),
    "drill-doubled-reply": Fault(lambda s: setattr(s.rig.grbl, "next_ok_copies", 2), "drill", _is_placing),
    "host-death": Fault(_die),
    "disk-full": Fault(_fill_disk),
    "clock-step": Fault(lambda s: s.shift_clock(s.between(10, 1e8) * float(s.random.choice([-1, 1])))),
    "frozen-process": Fault(lambda s: setattr(s.host, "freeze_s", s.between(0.1, 6))),
    "plc-gone": Fault(lose_plc, moment=None),
}
