"""The service and the rig as separate processes, through pigpio, spidev, pymodbus and pyserial themselves."""

import contextlib
import json
import os
import signal
import subprocess
from collections import defaultdict

import msgpack
import pigpio
import pytest
import zmq

from support import BIN, system_tool
from support.real_time import ServedRig, get, process


def test_a_plain_subscriber_follows_a_live_fan_to_its_verdict(tmp_path):
    publish, control = f"ipc://{tmp_path}/p", f"ipc://{tmp_path}/c"
    heard = defaultdict(list)
    with (
        zmq.Context() as context,
        context.socket(zmq.SUB) as subscriber,
        context.socket(zmq.REQ) as asker,
        process("heavyspot", "watch", publish, "--parts", 1) as watch,
        process(
            "heavyspot", "demo", "fan-line", "--live", "--json", "--publish", publish, "--control", control
        ) as demo,
    ):
        subscriber.rcvtimeo = asker.rcvtimeo = 60_000
        asker.linger = 0
        subscriber.subscribe(b"")
        subscriber.connect(publish)
        asker.connect(control)
        while "part" not in heard:
            topic, body = subscriber.recv_multipart()
            heard[topic.decode()].append(msgpack.unpackb(body))
            if topic == b"reading" and len(heard["reading"]) == 1:
                asker.send(b"\xc1")
                assert msgpack.unpackb(asker.recv())["ok"] is False
                asker.send(msgpack.packb({"op": "snapshot"}))
                assert msgpack.unpackb(asker.recv())["topics"]["state"]["state"] == "execute"
                address = next(line for line in demo.stderr if "The page is at" in line).split()[-1]
                assert json.loads(get(f"{address}api/stands"))["stands"][0]["serial"] == "demo-1"
        (part,) = json.loads(demo.stdout.read())["parts"]
        assert "demo-1: PASS" in watch.stdout.read()
        assert demo.wait() == 0

    assert (part["verdict"], part["truth"]["within_tolerance"], part["truth"]["unsafe_events"]) == ("pass", True, 0)
    assert (heard["part"][0]["serial"], heard["part"][0]["verdict"]) == ("demo-1", "pass")
    assert heard.keys() == {"state", "reading", "action", "part", "heartbeat", "unbalance"}
    for messages in heard.values():
        assert [message["seq"] - messages[0]["seq"] for message in messages] == list(range(len(messages)))
        assert {(message["v"], message["stand"], message["boot"]) for message in messages} == {
            (1, "fan-line", heard["part"][0]["boot"])
        }


def test_without_a_compiler_and_over_modbus_tcp_sigterm_brings_the_rotor_to_rest():
    with ServedRig("fan-line", "--modbus-tcp", environment={"CC": "absent"}) as rig:
        assert "no C compiler" in rig.process.stderr.readline()
        with rig.service("--serial", "x", "--json", "--verbose") as service:
            next(line for line in service.stderr if "spin 1" in line)
            rig.wait_for(lambda truth: truth["speed_rpm"] > 1000)
            service.send_signal(signal.SIGTERM)
            (part,) = json.loads(service.stdout.read())["parts"]
            assert (service.wait(), part["verdict"]) == (1, "aborted")
        assert rig.truth()["speed_rpm"] == 0


def test_the_unmodified_pigpio_and_spidev_modules_reach_the_rig():
    system_tool("cc")  # It builds the ioctl shim.
    with ServedRig("fan-line") as rig:
        stand = rig.stand()
        with contextlib.ExitStack() as opened:
            client = pigpio.pi("127.0.0.1", stand.tach.port)
            opened.callback(client.stop)
            assert client.get_pigpio_version() == 79
        script = (
            "import spidev, sys; bus = spidev.SpiDev(); bus.open_path(sys.argv[1]); bus.max_speed_hz = 10**6;"
            "_, high, low = bus.xfer2([6, 0, 0]); print((high & 15) << 8 | low)"
        )
        code = subprocess.check_output(
            [BIN / "python", "-c", script, stand.adc.device], env=os.environ | rig.environment
        )
    assert int(code) == pytest.approx(2048, abs=100)
