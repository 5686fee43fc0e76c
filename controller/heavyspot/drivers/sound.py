"""A sound card's input, through sounddevice and PortAudio."""

import contextlib
import queue
from typing import Any, Protocol

import numpy as np

from heavyspot.arrays import Reals
from heavyspot.errors import MachineFault

_BUFFER_S = 0.1
_START_S, _SILENCE_S = 3.0, 0.8


class SoundInput(Protocol):
    def read(self) -> tuple[Reals, bool]:
        """The next block, (inputs, frames) from -1 to 1, and whether the card says that frames were lost."""

    def close(self) -> None: ...


def no_such_card(device: str, names: list[str]) -> MachineFault:
    return MachineFault(
        "no-sound-card",
        f"No one sound input is named {device!r}. This computer has: {'; '.join(names) or 'none'}",
        "Plug the card in, end other programs that use it, and give a part of its name as adc.device",
    )


def too_few_inputs(name: str, has: int, needed: int) -> MachineFault:
    return MachineFault(
        "sound-inputs",
        f"The stand needs {needed} inputs, and {name!r} has {has}",
        "Use a line input, since most microphone inputs are mono. Inputs count from 0",
    )


def card_silent(cause: str) -> MachineFault:
    return MachineFault(
        "adc-silent",
        f"The sound card gives no samples: {cause}",
        "Check its cable and adc.rate_hz, and end other programs that use it",
    )


def _library() -> Any:
    try:
        import sounddevice
    except ImportError:
        remedy = "Install Heavyspot again with its `sound` extra, or run `pip install sounddevice`"
        raise MachineFault("no-sounddevice", "The sounddevice package is not installed", remedy) from None
    except OSError:
        remedy = "Run `sudo apt install libportaudio2`"
        raise MachineFault("no-portaudio", "The PortAudio library is not installed", remedy) from None
    return sounddevice


class PortAudioInput:
    def __init__(self, device: str, rate_hz: int, inputs: int, frames: int) -> None:
        library = _library()
        cards = [card for card in library.query_devices() if card["max_input_channels"]]
        matches = [card for card in cards if card["name"] == device] or [
            card for card in cards if device.casefold() in card["name"].casefold()
        ]
        if len(matches) != 1:
            raise no_such_card(device, [card["name"] for card in cards])
        (card,) = matches
        if card["max_input_channels"] < inputs:
            raise too_few_inputs(card["name"], card["max_input_channels"], inputs)
        self._blocks: queue.SimpleQueue[tuple[Reals, bool]] = queue.SimpleQueue()
        self._patience_s = _START_S
        try:
            with contextlib.ExitStack() as opened:
                # A callback, since a blocking read would wait for ever on a card that has stalled.
                self._stream = library.InputStream(
                    rate_hz, frames, card["index"], inputs, "float32", _BUFFER_S, callback=self._take
                )
                opened.callback(self._stream.close)
                self._stream.start()
                opened.pop_all()
        except library.PortAudioError as error:
            raise card_silent(str(error)) from None

    def _take(self, frames: Any, count: int, time: Any, status: Any) -> None:
        self._blocks.put((np.array(frames.T, float, order="C"), status.input_overflow or status.input_underflow))

    def read(self) -> tuple[Reals, bool]:
        try:
            block = self._blocks.get(timeout=self._patience_s)
        except queue.Empty:
            raise card_silent(f"none came in {self._patience_s:g} s") from None
        self._patience_s = _SILENCE_S
        return block

    def close(self) -> None:
        self._stream.close()
