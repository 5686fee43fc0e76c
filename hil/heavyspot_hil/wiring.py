"""Build the rig as a stand file describes it: its pins, sensors, converter, drive and weights."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from heavyspot.arrays import Vectors
from heavyspot.config.stand import Channel, Stand
from heavyspot.drivers.device import DriveDevice, GpioTach
from heavyspot.drivers.drives.modbus.profiles import PROFILES
from heavyspot.drivers.drives.modbus.settings import DriveSettings, RegisterMap, RegisterWrite
from heavyspot.drivers.sensors.adxl345 import Adxl345Settings
from heavyspot.drivers.sensors.mpu6050 import Mpu6050Settings
from heavyspot.drivers.sensors.sound_card import SoundTach
from heavyspot_hil.emulators.drive import Drive
from heavyspot_hil.emulators.drive_makes import Make, Port
from heavyspot_hil.emulators.mcp3208 import Mcp3208
from heavyspot_hil.emulators.pin_drives import Esc, Relay
from heavyspot_hil.emulators.sound_card import SoundCard
from heavyspot_hil.rig import Rig, Wiring
from heavyspot_hil.spec import ProbeSpec

_TWO_POLE_RPM_PER_HZ = 60
_FULL_SCALE_COUNTS = 20000


def make_of(drive: DriveDevice) -> str | None:
    make = drive.make if isinstance(drive, DriveSettings) else None
    return next((name for name, profile in PROFILES.items() if profile is make), None)


def wire(rig: Rig, stand: Stand, *, divider: float = 1.0, is_drive_set_up: bool = True) -> None:
    """`divider` stands between the probes and an ADS131M04. A device with no emulator is left out."""
    usual, pins = Wiring(), stand.pins()
    select_gpio = pins.get("adc.chip_select_gpio", usual.select_gpios[0])
    spare_gpios = [gpio for gpio in usual.select_gpios if gpio not in pins.values()]
    offsets_v = np.zeros_like(usual.offsets_v)
    for channel in stand.channel:
        if channel.bias_v and not channel.bias_v[0] < np.mean(stand.adc.range_v()) < channel.bias_v[1]:
            offsets_v[channel.input] = np.mean(channel.bias_v) - np.mean(stand.adc.range_v())
    if stand.adc.driver == "ads131m04":
        rig.fit_ads131m04(divider)
    elif isinstance(adc := stand.adc, Adxl345Settings | Mpu6050Settings):
        places = adc.devices if isinstance(adc, Adxl345Settings) else adc.chip_addresses
        rig.fit_boards(adc.driver, places, [adc.interrupt_gpio, adc.second_interrupt_gpio])
    else:
        rig.converter = Mcp3208()
    rig.connect(
        Wiring(
            tach_gpio=stand.tach.gpio if isinstance(stand.tach, GpioTach) else usual.tach_gpio,
            is_tach_active_low=stand.tach.edge == "falling",
            select_gpios=(select_gpio, *spare_gpios),
            ready_gpio=pins.get("adc.ready_gpio", usual.ready_gpio),
            permit_gpio=pins.get("permit.gpio", usual.permit_gpio),
            gate_device=(stand.laser.serial_port() or "") if stand.laser else "",
            reference_v=2 * stand.adc.half_range_v if stand.adc.driver == "mcp3208" else usual.reference_v,
            offsets_v=offsets_v,
            sensor_gains=_sensor_gains(rig.spec.probe, stand),
            belt_ratio=_fit_drive(rig, stand.drive, is_drive_set_up),
        )
    )
    if stand.drive.driver == "esc" and rig.spec.esc:
        rig.pin_drive = Esc(rig.spec.esc, pins["drive.gpio"], rig.motor)
    if stand.drive.driver == "relay" and rig.spec.relay:
        rig.pin_drive = Relay(rig.spec.relay, pins["drive.gpio"], rig.motor)
    if isinstance(stand.tach, SoundTach):
        inputs = [probe.input for probe in rig.spec.probe]
        rig.sound_card = SoundCard(rig.spec.sound_card, stand.tach.input_on(stand), inputs, rig.seed)
    rig.has_permit_relay = stand.permit is not None
    if (teeth := stand.tach.teeth) > 1:
        rig.pickup.marks = [(tooth / teeth, (tooth + 0.5) / teeth) for tooth in range(teeth - 1)]
    rig.head.sizes_g = tuple(stand.placer.sizes_g) if stand.placer else ()


def _sensor_gains(probes: list[ProbeSpec], stand: Stand) -> Callable[[float], Vectors] | None:
    channels = {channel.input: channel for channel in stand.channel}

    def gain(probe: ProbeSpec, channel: Channel | None, rad_s: float) -> complex:
        # The shaft's motion comes in µm.
        total = 1e-3j * rad_s if probe.senses == "mm/s" else 1 + 0j
        for section in channel.filters if channel else ():
            s = 1j * rad_s / (math.tau * section.corner_hz)
            butterworth = 1 + s if section.order == 1 else 1 + math.sqrt(2) * s + s**2
            total *= (s**section.order if section.kind == "high-pass" else 1) / butterworth
        delay_us = stand.adc.delay_us + (channel.delay_us if channel else 0.0)
        return complex(total * np.exp(-1e-6j * rad_s * delay_us))

    def gains(rad_s: float) -> Vectors:
        return np.array([gain(probe, channels.get(probe.input), rad_s) for probe in probes])

    return gains if (gains(100.0) != 1).any() else None


def _fit_drive(rig: Rig, settings: DriveDevice, is_set_up: bool) -> float:
    """Returns the belt ratio."""
    if not isinstance(settings, DriveSettings) or settings.registers is None:
        return 1.0
    registers, profile, name = settings.registers, settings.make, make_of(settings)
    if profile is None or name is None:
        rig.drive = Drive(rig.motor)
        rig.drive.make = _AsTabled(rig.drive, registers, Port(settings.baud, settings.unit_id, settings.parity))
        return 1.0
    rig.drive = Drive(rig.motor, name, is_set_up=is_set_up)
    make, hz_per_count = rig.drive.make, profile.hz_per_count or settings.full_scale_hz / _FULL_SCALE_COUNTS
    if is_set_up:
        make.port = dataclasses.replace(
            make.port, baud=settings.baud, unit=settings.unit_id, parity=settings.parity
        )
        make.stored = {write.address: 0 for write in registers.setup} | make.stored
        if profile.full_scale:
            make.stored[profile.full_scale[1]] = round(10 * settings.full_scale_hz)
    return round(registers.rpm_per_count / hz_per_count / _TWO_POLE_RPM_PER_HZ, 9)


class _AsTabled(Make):
    """A drive of no known make. It does what the stand file's table says, so it cannot show that to be right."""

    def __init__(self, drive: Drive, registers: RegisterMap, port: Port) -> None:
        writes = (*registers.setup, *registers.coast, *registers.reset)
        self.factory = dict.fromkeys((registers.command, registers.setpoint, *(w.address for w in writes)), 0)
        self._map, self.port = registers, port
        super().__init__(drive)

    def _readings(self) -> dict[int, int]:
        table, drive = self._map, self._drive
        idle = table.running_mask if table.running_value == 0 else 0
        status = table.running_value if drive.motor.is_running else idle
        status |= table.reverse_mask * drive.motor.is_reversed | table.tripped_mask * bool(drive.fault)
        fault = drive.fault * (table.fault_mask & -table.fault_mask) & table.fault_mask
        return {table.fault: fault} | {table.status: status | fault * (table.fault == table.status)}

    def _act(self, address: int, value: int, risen_bits: int) -> None:
        table, drive, write = self._map, self._drive, RegisterWrite(address=address, value=value)
        if address == table.setpoint:
            drive.set_frequency(value * table.rpm_per_count / _TWO_POLE_RPM_PER_HZ)
        elif (address, value) == (table.command, table.run[-1]):
            drive.start()
        elif (address, value) == (table.command, table.stop):
            drive.stop()
        elif write in table.coast:
            drive.coast()
        elif write in table.reset:
            drive.fault = 0
