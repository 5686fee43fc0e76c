"""Accelerometer boards on a steadily turning rig, which feel a known sine."""

import numpy as np

from heavyspot.config.stand import Stand
from heavyspot_hil.memory import MemoryTransports
from heavyspot_hil.wiring import wire
from support.rig import example_rig

SPEED_RPM = 6000
LAGS_DEG = {0: 40.0, 4: 250.0}
"""By input."""
_SECOND = {"adxl345": {"second_device": "/dev/spidev0.1"}, "mpu6050": {"second_address": 0x69}}


def board_stand(driver, edges="gpiod", has_pins=True, channel=None, **adc):
    pins = {"interrupt_gpio": 22, "second_interrupt_gpio": 23} if has_pins else {}
    tables = {
        "name": "boards",
        "recipes": ["recipe.toml"],
        "max_speed_rpm": 7000,
        "tach": {"driver": edges, "gpio": 17},
        "adc": {"driver": driver, **_SECOND[driver], **pins, **adc},
        "channel": channel or [{"name": f"{each}", "input": each} for each in LAGS_DEG],
        "drive": {"driver": "manual"},
        "placer": {"driver": "manual", "sizes_g": [1]},
    }
    return Stand.model_validate(tables)


class BoardStation:
    def __init__(self, driver, edges="gpiod", has_pins=True, seed=1, size_g=0.5, **adc):
        self.stand = board_stand(driver, edges, has_pins, **adc)
        calm = dict.fromkeys(["speed_wander", "tach_jitter_deg"], 0)
        self.rig = rig = example_rig(
            "bench-fan", {"motor": {"slip": 0, "repeatability": 0}, "world": calm}, seed=seed
        )
        wire(rig, self.stand)
        rig.motor.run(SPEED_RPM)
        rig.motor.speed_rpm = SPEED_RPM
        self.chips = [board.chip for board in rig.converter.boards]
        for chip, error in zip(self.chips, (0.04, -0.04)[:: 1 if seed % 2 else -1], strict=True):
            chip.clock_error = error
        lags_rad = np.radians([LAGS_DEG.get(each, 0) for each in range(6)])
        # The mark begins half a turn from the pickup.
        rig.probes.volts = lambda motion, times_s, inputs: (
            1.65 + size_g * np.cos(np.pi + 2 * np.pi * SPEED_RPM / 60 * times_s - lags_rad[inputs])
        )
        self.transports = MemoryTransports(rig)
        self.acquisition = self.stand.adc.open(self.stand, self.transports)

    def read_for(self, duration_s):
        blocks, until_s = [], self.rig.now_s + duration_s
        while self.rig.now_s < until_s:
            blocks += self.acquisition.read()
        return blocks

    def vectors(self, blocks):
        """Each channel's sine, by least squares against the tach, over the true one at a size of 1 g."""
        marks_s = np.concatenate([block.tach_s for block in blocks])
        times_s, g = (np.hstack([getattr(each.samples, name) for each in blocks]) for name in ("times_s", "volts"))
        inside = (times_s[0] > marks_s[0]) & (times_s[0] < marks_s[-1])
        angle = 2 * np.pi * np.interp(times_s[0, inside], marks_s, np.arange(len(marks_s)))
        terms = np.column_stack([np.cos(angle), np.sin(angle), np.ones_like(angle)])
        cosines, sines, _ = np.linalg.lstsq(terms, g[:, inside].T)[0]
        true = np.exp(1j * np.radians(list(LAGS_DEG.values())))
        return (cosines + 1j * sines) / self.stand.adc.response(SPEED_RPM / 60) / true
