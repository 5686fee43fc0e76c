"""The rig's sound card as a device that the real PortAudio opens: a pipe into a private PulseAudio, behind ALSA."""

import asyncio
import contextlib
import shutil
import subprocess
from collections.abc import AsyncIterator
from pathlib import Path

import numpy as np

from heavyspot.errors import HeavyspotError
from heavyspot_hil.emulators.sound_card import NAME
from heavyspot_hil.live.bench import end_with_parent
from heavyspot_hil.rig import Rig

_TICK_S = 0.01
_START_TICKS = 2000
_PLACES = ("front-left", "front-right", "rear-left", "rear-right", "front-center", "lfe", "side-left", "side-right")
"""As ALSA's plugin names a client's inputs. A third or seventh, if it is the last, is aux0."""
_NEEDS = "a live sound card needs the packages pulseaudio, libasound2-plugins and libportaudio2"


@contextlib.asynccontextmanager
async def sound_server(rig: Rig, rate_hz: int, inputs: int, folder: Path) -> AsyncIterator[dict[str, str]]:
    """Gives the environment in which the rig's card, with its first `inputs`, is the only one."""
    if not (program := shutil.which("pulseaudio")):
        raise HeavyspotError(_NEEDS)
    card, socket, pipe = rig.sound_card, folder / "pulse.socket", folder / "sound.pipe"
    assert card is not None
    inputs = min(inputs, card.spec.inputs)
    # PortAudio 19.6 fails an assertion unless one of ALSA's devices cannot be opened.
    devices = f'pcm.{NAME} {{ type pulse server "unix:{socket}" }}\npcm.unusable {{ type empty }}\n'
    (folder / "alsa.conf").write_text(devices)
    (folder / "client.conf").write_text(f"autospawn = no\ncookie-file = {folder / 'cookie'}\n")
    # Without this it would mix the inputs as if they were the loudspeakers of a room.
    (folder / "daemon.conf").write_text("enable-remixing = no\n")
    # Its pipe is read in pages, and it ends at a frame that is cut in two, so a frame's size is a power of two.
    width = 1 << (inputs - 1).bit_length()
    places = [*_PLACES[: inputs - (inputs in (3, 7))], "aux0", "aux1", "aux2"][:width]
    source = f"format=s16le rate={rate_hz} channels={width} channel_map={','.join(places)}"
    command = [program, "-n", "--daemonize=no", "--exit-idle-time=-1", "--use-pid-file=no", "--disable-shm"]
    command += ["--realtime=no", "--high-priority=no", "-L", f"module-pipe-source file={pipe} {source}"]
    command += ["-L", f"module-native-protocol-unix socket={socket} auth-anonymous=1 auth-cookie-enabled=0"]
    private = dict.fromkeys(("HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME"), str(folder))
    private |= {"PULSE_CONFIG": str(folder / "daemon.conf"), "DBUS_SESSION_BUS_ADDRESS": "disabled:"}
    with contextlib.ExitStack() as opened:
        server = opened.enter_context(
            subprocess.Popen(
                command, env=private, stderr=subprocess.DEVNULL, start_new_session=True, preexec_fn=end_with_parent
            )
        )
        opened.callback(server.terminate)
        for _ in range(_START_TICKS):
            if socket.exists() or server.poll() is not None:
                break
            await asyncio.sleep(_TICK_S)
        if not socket.exists():
            raise HeavyspotError(f"PulseAudio did not start: {_NEEDS}")
        file = opened.enter_context(pipe.open("wb", buffering=0))
        writer, _ = await asyncio.get_running_loop().connect_write_pipe(asyncio.Protocol, file)
        opened.callback(writer.close)

        async def play() -> None:
            card.open(rate_hz, rig.now_s)
            while not writer.is_closing():
                frames = np.zeros((card.waiting, width), "<i2")
                frames[:, :inputs] = card.take(card.waiting)[0][:inputs].T
                writer.write(frames.tobytes())
                await asyncio.sleep(_TICK_S)

        opened.callback(asyncio.create_task(play()).cancel)
        yield {"ALSA_CONFIG_PATH": str(folder / "alsa.conf"), "PULSE_CLIENTCONFIG": str(folder / "client.conf")}
