import os
import pty
import select
import shlex
import signal
import subprocess

import pytest

from heavyspot.cli.interview import Interview
from heavyspot.config.setup import load_setup
from heavyspot.config.starter import PARTS_NAME, compose
from heavyspot.doctor.host import Host
from support import BIN, heavyspot

PI_5 = {"proc/device-tree/model": "Raspberry Pi 5 Model B Rev 1.0"}


@pytest.fixture
def answer(tmp_path, monkeypatch, capsys):
    """Each answer is keyed by words of its question, and the others get Enter. Gives the files and the talk."""

    def answer(answers, files=None):
        for name, text in (files or {}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        left, talk = {words: list(typed) for words, typed in answers.items()}, [""]

        def reply(prompt):
            talk[-1] += capsys.readouterr().out + prompt
            typed = next((typed for words, typed in left.items() if typed and words in talk[-1]), [""])
            if len(typed) == 1:
                talk.append("")
            return typed.pop(0)

        monkeypatch.setattr("builtins.input", reply)
        stand_file, _ = compose(Interview(Host(tmp_path)).hold()).write(tmp_path / "stand")
        assert not any(left.values())
        setup = load_setup(stand_file)
        return setup.stand, setup.recipe(None), "\n".join(talk)

    return answer


def test_a_propeller_on_a_board_and_an_esc(answer):
    stand, recipe, _ = answer(
        {
            "vibration?": ["ADXL-345"],
            "the motor?": ["esc"],
            "corrected?": ["ta"],
            "mass": ["2 oz"],
            "speed to": ["7 200 RPM"],
            "How far": ['3"'],
            "How many blades": ["3"],
            "grade": ["G2,5"],
        }
    )
    assert (stand.adc.driver, stand.drive.driver, len(stand.channel)) == ("adxl345", "esc", 1)
    assert (recipe.rotor_mass_kg, recipe.speeds.top_rpm) == (pytest.approx(0.0567, rel=1e-3), 7200)
    assert [(plane.radius_mm, plane.tape.blades) for plane in recipe.plane] == [(76.2, 3)]
    assert recipe.tolerance.grade == 2.5


def test_a_wrong_answer_is_asked_again(answer):
    stand, recipe, talk = answer(
        {
            "vibration?": ["0", "99", "m", "²", "-", "mpu"],
            "corrected?": ["laser", "holes"],
            "mass": ["heavy", "-1", "nan", "3 mm", "1,500", "1e99", "0,5"],
            "speed to": ["50000", "10", "2900"],
            "How many vibration": ["3", "1.5", "9" * 5000, "2"],
            "holes or blades": ["2", "7"],
        }
    )
    assert (stand.adc.driver, [channel.input for channel in stand.channel]) == ("mpu6050", [0, 3])
    assert (recipe.rotor_mass_kg, recipe.speeds.top_rpm, recipe.plane[0].holes) == (0.5, 2900, 7)
    assert "samples a second are under 4 a revolution" in talk
    assert "your earlier answers: laser" in talk


def test_a_sound_card_that_is_there_is_offered_with_its_own_tach(answer, tmp_path):
    files = {"proc/asound/pcm": "01-00: USB Audio : USB Audio : playback 1 : capture 1", "dev/spidev0.0": ""}
    stand, recipe, talk = answer({}, files)
    assert (stand.adc.driver, stand.tach.driver, len(recipe.plane)) == ("sound-card", "sound-card", 1)
    assert "USB Audio" in talk
    assert "GPIO" not in (tmp_path / "stand" / PARTS_NAME).read_text()


def test_a_drive_is_shown_but_not_chosen_for_its_adapter(answer):
    stand, _, talk = answer({}, {"dev/serial/by-id/usb-FTDI_USB-RS485_Cable-if00-port0": ""})
    assert (stand.drive.driver, "usb-FTDI_USB-RS485_Cable" in talk) == ("manual", True)


def test_a_pi_5_gets_no_esc_and_its_relay_gets_a_permit(answer):
    stand, recipe, talk = answer({"the motor?": ["esc", "relay"]}, PI_5)
    assert "your earlier answers: esc" in talk
    assert (stand.drive.dead_man, stand.permit.gpio, recipe.speeds.single_speed) == ("permit", 27, True)


def on_a_terminal(*arguments):
    keyboard, terminal = pty.openpty()
    # A test run that was started in the background ignores Ctrl-C, and so would its children.
    command = ["env", "--default-signal=INT", BIN / "heavyspot", "init", *arguments]
    process = subprocess.Popen(command, stdin=terminal, stdout=terminal, stderr=terminal)
    os.close(terminal)
    return process, os.fdopen(keyboard, "r+b", buffering=0)


def read_until(keyboard, words):
    seen = b""
    while words not in seen:
        assert select.select([keyboard], [], [], 60)[0], seen
        seen += keyboard.read(4096)
    return seen.decode(errors="replace")


def test_the_flags_that_it_shows_write_the_same_files(tmp_path):
    process, keyboard = on_a_terminal(tmp_path / "asked")
    with keyboard:
        keyboard.write(b"\xff\nads\nmodbus-rtu\nyask\n\ngrbl\n800 g\n" + b"\n" * 8)
        said = read_until(keyboard, b"heavyspot demo")
        assert process.wait() == 0
    flags = shlex.split(next(line for line in said.splitlines() if "--adc" in line))[3:]
    assert heavyspot("init", tmp_path / "told", *flags).returncode == 0
    asked, told = (
        {path.name: path.read_text() for path in (tmp_path / each).iterdir()} for each in ("asked", "told")
    )
    assert asked == told
    assert load_setup(tmp_path / "asked" / "stand.toml").stand.drive.profile == "yaskawa-a1000"


@pytest.mark.parametrize("status", [2, 130], ids=["end-of-input", "ctrl-c"])
def test_leaving_writes_nothing(tmp_path, status):
    process, keyboard = on_a_terminal(tmp_path / "stand")
    with keyboard:
        keyboard.write(b"1\n")
        read_until(keyboard, b"[manual]: ")
        if status == 130:
            process.send_signal(signal.SIGINT)
        # Python sees a signal that comes between the prompt and its read only once that read returns.
        keyboard.write(b"\x04" if status == 2 else b"\n")
        assert "Traceback" not in read_until(keyboard, b"Nothing was written")
        assert (process.wait(), list(tmp_path.iterdir())) == (status, [])


def test_with_a_flag_a_terminal_is_asked_nothing(tmp_path):
    process, keyboard = on_a_terminal(tmp_path, "--placer", "manual")
    with keyboard:
        keyboard.write(b"\x04")
        assert "?" not in read_until(keyboard, b"heavyspot demo")
        assert process.wait() == 0
