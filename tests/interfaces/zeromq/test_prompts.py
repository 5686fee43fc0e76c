"""A person's tasks over ZeroMQ: each question is answered once, by someone who may."""

import os
import subprocess

import pytest

from heavyspot import StandClient
from heavyspot.cli.send import _line
from heavyspot.drivers.prompt import Prompt
from heavyspot.errors import InputError
from heavyspot.interfaces.terminal.operator import TerminalOperator
from heavyspot.interfaces.terminal.watching import Watcher
from heavyspot.interfaces.zeromq.client import Refused
from heavyspot.records.ledger.command_log import CommandReader
from heavyspot_hil.live.commands import answer
from support import BIN
from support.person import PLANES
from support.remote import RemoteStand, order
from support.rig import example_setup

PLACER, DRIVE = {"placer": {"driver": "manual"}}, {"drive": {"driver": "manual"}}


def stand_with(folder, changes):
    return RemoteStand(folder, setup=example_setup(stand=changes))


def said(stand, topic):
    return [message for name, message in stand.messages if name == topic]


def on_prompt(stand, act):
    """Calls `act` with each prompt, a second after it opens."""
    publish, seen = stand.events.publish, set()

    def publishing(topic, /, **body):
        publish(topic, **body)
        if topic == "prompt" and body["is_open"] and body["id"] not in seen:
            seen.add(body["id"])
            stand.rig.at(stand.rig.now_s + 1, lambda: act(body))

    stand.events.publish = publishing


def test_a_part_is_balanced_from_the_prompts_fields_with_no_terminal(tmp_path):
    with stand_with(tmp_path, PLACER | {"screen": {"commands": True}}) as stand:
        screen, notes = stand.enter_context(StandClient(stand.control, via="screen")), []

        def obey(prompt):
            if not prompt["answers"]:
                return
            assert screen.snapshot()["state"]["waiting"]
            notes.append(prompt["note"])
            if prompt["kind"] == "fit" and not any(notes):
                screen.answer(prompt["id"], "a lot")
                return
            if prompt["kind"] != "close-guard":
                site = f"{PLANES.index(prompt['plane']) + 1} {prompt['hole']}"
                answer(stand.rig, f"fit {site} {prompt['mass_g']}" if prompt["kind"] == "fit" else f"off {site}")
            screen.answer(prompt["id"], by="night shift")

        on_prompt(stand, obey)
        screen.start("a", operator=" night shift ", order="'; --", customer="")
        (record,) = stand.work()
        assert (record["verdict"], stand.rig.truth()["within_tolerance"]) == ("pass", True)
        assert (record["operator"], record["order"], "customer" in record) == ("night shift", "'; --", False)
        assert ["not understood" in note for note in notes if note] == [True]
        last = screen.snapshot()["prompt"]
        assert (last["is_open"], last["answered_by"]) == (False, "night shift")
        reader = CommandReader(stand.setup.database)
        stand.callback(reader.close)
        assert "by='night shift' via='screen'  taken" in _line(reader.newest(1)[0])


def test_a_watchers_key_and_stale_or_replayed_answers_move_nothing(tmp_path):
    with RemoteStand(tmp_path, has_keys=True) as keyed:
        zeromq = keyed.setup.stand.zeromq.model_dump()
    with stand_with(tmp_path, PLACER | {"zeromq": zeromq}) as stand:
        boss, wall = (
            stand.client(stand.allow("boss", "watch", "command")),
            stand.client(stand.allow("wall", "watch")),
        )
        asked = []

        def refused(client, prompt, cause):
            with pytest.raises(Refused, match=cause):
                client.answer(prompt)

        def meddle(prompt):
            asked.append(prompt["id"])
            refused(wall, prompt["id"], "may not command")
            refused(boss, "", "not the question")
            if len(asked) == 1:
                assert not stand.rig.motor.speed_rpm
                boss.answer(prompt["id"])
                refused(boss, prompt["id"], "answered already")
            else:
                refused(boss, asked[0], "not the question")
                stand.rig.at(stand.rig.now_s + 10, boss.abort)

        on_prompt(stand, meddle)
        boss.start("a")
        refused(boss, "early", "not the question")
        record = stand.work()[0]
        assert (len(asked), record["spins"], record["reason"][:20]) == (2, 1, "The part was aborted")
        assert [action["confirmed"] for action in record["actions"] if action["kind"] == "place"] == [False]
        assert said(stand, "prompt")[-1]["is_open"] is False


def test_the_screen_commands_only_where_the_stand_file_says_so(stand):
    assert stand.client().hello()["screen"] == {"commands": False}
    assert "screen.commands" in stand.ask(order("start", serial="a", via="screen"))["error"]
    assert stand.work() == []


def test_a_start_by_one_who_cannot_answer_does_not_wait_for_ever(tmp_path):
    with stand_with(tmp_path, PLACER) as stand:
        stand.dispatcher.start("from a PLC")
        assert (stand.work()[0]["spins"], said(stand, "alarm")[0]["code"]) == (0, "no-operator")


def test_a_manual_drive_runs_only_while_someone_watches(tmp_path):
    with stand_with(tmp_path, DRIVE) as stand:
        client = stand.client()
        client.start("unwatched")
        assert (stand.work()[0]["spins"], said(stand, "alarm")[0]["code"]) == (0, "no-operator")

        def obey(prompt):
            if prompt["kind"] == "run":
                client.attend()
                answer(stand.rig, f"run {prompt['speed_rpm']}")
            elif prompt["kind"] == "stop-now":
                answer(stand.rig, "stop")

        on_prompt(stand, obey)
        client.attend()
        client.start("left alone")
        assert (stand.work()[0]["spins"], said(stand, "alarm")[1]["code"]) == (1, "no-operator")
        ending = [(prompt["kind"], prompt["is_open"]) for prompt in said(stand, "prompt")[-2:]]
        assert ending == [("stop-now", True), ("stop-now", False)]


@pytest.fixture
def keys(stand):
    """Of a terminal at a stand that is at work. What it shows is in `stand.shown`."""
    keyboard, keys = os.pipe()
    stand.shown = []
    stand.bench.controller.attend(TerminalOperator(stand.shown.append, keyboard))
    stand.events.publish("state", state="execute")
    yield keys
    os.close(keyboard), os.close(keys)


def test_the_first_answer_wins_and_a_late_enter_does_not_answer_the_next(stand, keys):
    prompter, began_s = stand.bench.controller.prompter, stand.rig.now_s

    def both():
        os.write(keys, b"1\n")
        stand.client().answer(said(stand, "prompt")[-1]["id"], "2", by="the screen")

    assert (prompter.ask("Fit it", both), stand.shown[-1]) == ("2", ">>> That was answered by the screen.")

    def type_late():
        stand.rig.advance_to(stand.rig.now_s + 0.5)
        typed = {0.5: b"late\n", 4: b"meant\n"}
        os.write(keys, typed.get(round(stand.rig.now_s - began_s, 1), b""))

    assert prompter.ask("Close the guard", type_late) == "meant"
    with pytest.raises(InputError, match="not the question"):
        prompter.answer(said(stand, "prompt")[-1]["id"], "", "the screen")


def test_a_program_may_pipe_its_answers_in_ahead(stand, keys):
    os.write(keys, b"first\nsecond\n")
    assert [stand.bench.controller.prompter.ask("Go?", lambda: None) for _ in range(2)] == ["first", "second"]


def test_watch_shows_a_question_and_send_answers_it(stand, keys):
    client, lines, prompter = stand.client(), [], stand.bench.controller.prompter
    watcher = Watcher(client, lines.append, every_reading=False)

    def follow_and_send():
        prompter.tell("30° to go.")
        for update in stand.join(client):
            watcher.take(update)
        command = next(line for line in lines if "To answer" in line).split()[3:-1]
        subprocess.run([BIN / "heavyspot", *command, "2 g", "--to", stand.control], check=True)

    assert prompter.ask(Prompt("Turn it", angle_deg=30), follow_and_send) == "2 g"
    assert {">>> Turn it", ">>> 30° to go."} <= set(lines)
