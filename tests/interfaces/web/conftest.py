import queue
import shutil
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress

import pytest
from playwright.sync_api import expect

from heavyspot.config.setup import load_setup
from heavyspot.interfaces.web.logins import set_user
from heavyspot.interfaces.web.screen import Door, Screen
from heavyspot.interfaces.web.server import Monitor
from heavyspot_hil.example import find_example
from heavyspot_hil.live.commands import answer
from heavyspot_hil.wiring import wire
from support import system_tool
from support.remote import PATIENCE_S, RemoteStand


@pytest.fixture
def open_page(browser):
    """A test fails if its page raises, breaks its own security policy, or asks another host for anything."""
    expect.set_options(timeout=2000 * PATIENCE_S)
    faults = []
    with closing(browser.new_context(has_touch=True, ignore_https_errors=True)) as context:

        def open_at(address, width=1920, height=1080):
            page = context.new_page()
            page.set_viewport_size({"width": width, "height": height})
            page.on("pageerror", faults.append)
            page.on(
                "console", lambda said: "fetch" in said.text or "net::" in said.text or faults.append(said.text)
            )
            page.on("request", lambda asked: asked.url.startswith(address) or faults.append(asked.url))
            page.goto(address)
            return page

        yield open_at
    assert faults == []


class BeatingStand(RemoteStand):
    """It beats by itself, as a control loop would, until `is_heard` is cleared."""

    def __init__(self, *arguments, **options):
        self._turn = threading.RLock()
        super().__init__(*arguments, **options)
        closed = threading.Event()
        thread = threading.Thread(target=self._beat_until, args=(closed,))
        thread.start()
        self.callback(thread.join)
        self.callback(closed.set)

    def restart(self):
        with self._turn:
            super().restart()

    def _beat_until(self, closed):
        while not closed.wait(0.1):
            with self._turn:
                self.beat()


class WorkingStand(BeatingStand):
    """An example whose orders are carried out by a thread of its own, on the rig's clock."""

    def __init__(self, folder, example, more_toml):
        shutil.copytree(find_example(example).folder, folder, dirs_exist_ok=True)
        with (folder / "stand.toml").open("a") as file:
            file.write(more_toml)
        self._handwork, self._closed = queue.SimpleQueue(), threading.Event()
        self.may_run = threading.Event()
        self.may_run.set()
        self._loop = ThreadPoolExecutor(1, "loop")
        super().__init__(folder, example, setup=load_setup(folder / "stand.toml"))
        self.callback(self._loop.shutdown)
        self.callback(self._loop.submit(self._work_until_closed).result)
        self.callback(self.bench.controller.abort.set)
        self.callback(self._closed.set)

    def start_service(self):
        wire(self.rig, self.setup.stand)
        # A ledger belongs to the thread that opened it.
        self._loop.submit(super().start_service).result()

    def said(self, topic):
        return [message for name, message in self.messages if name == topic]

    def by_hand(self, line):
        """While the stand waits for a person."""
        self._handwork.put((line, replies := queue.SimpleQueue()))
        assert "error" not in replies.get(timeout=PATIENCE_S)

    def _pass_on(self, topic, message):
        super()._pass_on(topic, message)
        is_loop = threading.current_thread().name.startswith("loop")
        if topic != "heartbeat" or not is_loop:
            return
        if not self.events.state.get("waiting"):
            self.may_run.wait(PATIENCE_S)
        else:
            # This also keeps the rig's clock from racing while a person thinks.
            with suppress(queue.Empty):
                line, replies = self._handwork.get(timeout=0.25)
                replies.put(answer(self.rig, line, [plane.name for plane in self.bench.recipe.plane]))

    def _work_until_closed(self):
        with self._service:
            while not self._closed.is_set():
                with suppress(queue.Empty):
                    self.dispatcher.orders.get(timeout=0.05)(self.bench.controller)
            with self._turn:
                self.is_heard = False


@pytest.fixture
def make_working_stand(tmp_path_factory, opened):
    def make(example, more_toml="\n[screen]\ncommands = true\n"):
        return opened.enter_context(WorkingStand(tmp_path_factory.mktemp("stand"), example, more_toml))

    return make


@pytest.fixture
def make_screen(opened):
    def make(stand, key=None, **door):
        return opened.enter_context(closing(Screen(stand.control + stand.suffix, key, Door(**door), stand.folder)))

    return make


@pytest.fixture
def locks(tmp_path):
    """A login for `night shift`, and TLS."""
    files = {name: tmp_path / name for name in ("users", "tls_certificate", "tls_key")}
    set_user(files["users"], "night shift", "pass wörd")
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=stand -addext"
    outputs = ["subjectAltName=IP:127.0.0.1", "-out", files["tls_certificate"], "-keyout", files["tls_key"]]
    subprocess.run([system_tool("openssl"), *request.split(), *outputs], check=True, capture_output=True)
    return files


@pytest.fixture
def opened():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def make_stand(tmp_path_factory, opened):
    return lambda *arguments, **options: opened.enter_context(
        BeatingStand(tmp_path_factory.mktemp("stand"), *arguments, **options)
    )


@pytest.fixture
def make_monitor(opened):
    return lambda *endpoints, key=None: opened.enter_context(closing(Monitor(endpoints, key, "127.0.0.1", 0)))
