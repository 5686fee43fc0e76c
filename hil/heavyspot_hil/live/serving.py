"""Serve a rig in real time, with a stand file that points the controller at it."""

import asyncio
import contextlib
import copy
import json
import shlex
import signal
import sys
import tempfile
import threading
from dataclasses import dataclass
from pathlib import Path

from heavyspot.config.endpoints import ZeromqSettings
from heavyspot.config.toml import as_toml
from heavyspot.drivers.sensors.sound_card import SoundCard
from heavyspot.errors import HeavyspotError, InputError
from heavyspot_hil.emulators import sound_card
from heavyspot_hil.example import Example
from heavyspot_hil.hardware import Hardware
from heavyspot_hil.live.commands import USAGE, answer
from heavyspot_hil.live.realtime import Addresses, RealTimeRig
from heavyspot_hil.live.sound_server import sound_server
from heavyspot_hil.mismatches import is_same_place
from heavyspot_hil.planted import plant
from heavyspot_hil.rehearsal import ANY_PORT, DATABASE, Rehearsal, rehearse
from heavyspot_hil.rig import Rig
from heavyspot_hil.wiring import make_of


@dataclass(frozen=True)
class ServeOptions:
    data: Path | None
    publish: str | None
    control: str | None
    modbus_tcp: bool
    as_json: bool
    hardware: Hardware
    planted: tuple[str, ...] = ()
    recipe: str | None = None


def serve(example: Example, rig: Rig, options: ServeOptions) -> None:
    with tempfile.TemporaryDirectory(prefix="heavyspot-rig-") as folder:

        async def run() -> None:
            async with contextlib.AsyncExitStack() as opened:
                await _serve(example, rig, options, Path(folder), opened)

        asyncio.run(run())


async def _serve(
    example: Example, rig: Rig, options: ServeOptions, folder: Path, opened: contextlib.AsyncExitStack
) -> None:
    loop, ended = asyncio.get_running_loop(), asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, ended.set)
    rehearsal = rehearse(example, rig, options.hardware, options.recipe, options.data)
    stand, recipe = rehearsal.setup.stand, rehearsal.recipe
    if options.modbus_tcp and make_of(stand.drive) == "huanyang-hy":
        raise InputError("--modbus-tcp: a Huanyang drive has only its own serial protocol")
    plane_names = [
        next((plane.name for plane in recipe.plane if is_same_place(plane.z_mm, own.z_mm)), str(number))
        for number, own in enumerate(rig.spec.plane, 1)
    ]
    rig.load_part(1)
    plant(rig, options.planted)
    # The first verdict works out the rotor's response, which would stall the devices if left till later.
    rig.judge.truth()
    live = RealTimeRig(rig, folder)
    addresses = await live.open()
    if stand.tach.driver == "gpiod" and addresses.gpio_devices is None:
        raise HeavyspotError("gpiod reaches the rig through an ioctl shim, which needs a C compiler")
    if isinstance(card := stand.adc, SoundCard):
        server = sound_server(rig, card.rate_hz, card.inputs_used(stand), folder)
        addresses.environment.update(await opened.enter_async_context(server))
    stand_file = _write_stand(rehearsal, folder, addresses, options)
    for note in (*rehearsal.warnings, *addresses.notes):
        print(note, file=sys.stderr)
    if options.as_json:
        print(json.dumps({"stand": str(stand_file), "environment": addresses.environment}), flush=True)
    else:
        prefix = "".join(f"{name}={shlex.quote(value)} " for name, value in addresses.environment.items())
        choice = f" --recipe {shlex.quote(recipe.name)}" * (len(rehearsal.setup.recipes) > 1)
        print(f"The {example.name} rig is running. Balance its part with:\n")
        print(f"    {prefix}heavyspot run {shlex.quote(str(stand_file))} --serial part-1{choice}\n")
        print(f"Here you may type:\n\n{USAGE}", flush=True)

    def obey(line: str) -> None:
        if line.strip().lower() == "quit":
            ended.set()
        elif line.strip():
            try:
                print(json.dumps(answer(rig, line, plane_names)), flush=True)
            except BrokenPipeError:
                ended.set()

    def read_commands() -> None:
        # Unbuffered, because a daemon thread must hold no lock of the interpreter's at exit.
        for line in open(0, "rb", buffering=0, closefd=False):  # noqa: SIM115
            loop.call_soon_threadsafe(obey, line.decode(errors="replace"))

    threading.Thread(target=read_commands, daemon=True).start()
    clock = asyncio.create_task(live.keep_time())
    await ended.wait()
    clock.cancel()


def _write_stand(rehearsal: Rehearsal, folder: Path, addresses: Addresses, options: ServeOptions) -> Path:
    """The rehearsal's stand file and recipes, with every address one of the rig's."""
    stand = copy.deepcopy(rehearsal.tables)
    stand["database"] = str((options.data or folder).resolve() / DATABASE)
    if rehearsal.rig.sound_card:
        stand["adc"]["device"] = sound_card.NAME
    else:
        stand["adc"]["device"] = addresses.spi_device
        stand["tach"] |= {"host": "127.0.0.1", "port": addresses.pigpio_port}
        stand["tach"]["chip_devices"] = addresses.gpio_devices or str(folder / "none")
    if "second_device" in stand["adc"]:
        stand["adc"]["second_device"] = addresses.second_spi_device
    if rehearsal.setup.stand.adc.driver == "mpu6050":
        if addresses.i2c_device is None:
            raise HeavyspotError("smbus2 reaches the rig through an ioctl shim, which needs a C compiler")
        stand["adc"]["device"] = addresses.i2c_device
    if rehearsal.setup.stand.drive.pins():
        stand["drive"] |= {"host": "127.0.0.1", "port": addresses.pigpio_port}
    elif (driver := rehearsal.setup.stand.drive.driver) != "manual":
        stand["drive"] |= {"device": addresses.drive_device, "host": "127.0.0.1", "port": addresses.modbus_port}
        stand["drive"]["driver"] = "modbus-tcp" if options.modbus_tcp else driver
    head = addresses.placer_device
    for section, device in (
        ("placer", head),
        ("positioner", head),
        ("drill", head),
        ("laser", addresses.gate_device),
    ):
        if section in stand:
            stand[section]["device"] = device
    # A user's own service may be listening on the usual ports.
    usual = (
        ZeromqSettings() if rehearsal.example.is_built_in else ZeromqSettings(publish=ANY_PORT, control=ANY_PORT)
    )
    stand["zeromq"] = {"publish": options.publish or usual.publish, "control": options.control or usual.control}
    recipes = {
        f"recipe{f'-{number}' * (number > 1)}.toml": recipe.model_dump(mode="json", exclude_defaults=True)
        for number, recipe in enumerate(rehearsal.setup.recipes.values(), 1)
    }
    stand["recipes"] = list(recipes)
    for name, tables in {**recipes, "stand.toml": stand}.items():
        (folder / name).write_text(as_toml(tables), encoding="utf-8")
    return folder / "stand.toml"
