"""The live control loop's latency with the operator's screen and five watchers, and with none. Target: 1.1 times.

The screen's server is polled as by six open pages, and five more ZeroMQ clients follow the stand. No browser runs
here, so a kiosk's cost to the Pi is not in the figure. While parts are balanced, all of them connect and leave in
short spells, in the order none, open, open, none, so that drift cancels. A turn is timed as in `subscribers.py`.
"""

import argparse
import itertools
import json
import os
import sys
import threading
import time
import urllib.request
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from live_service import ANY_PORT
from subscribers import child, timed

from heavyspot.cli.daemon import running_service
from heavyspot.config.setup import load_setup
from heavyspot.interfaces.web.screen import TOKEN_HEADER, Door, Screen
from heavyspot.interfaces.zeromq.client import StandClient, receive_any

WATCHERS = 5
POLL_S = 0.2
SPELL_S = 1.5
TARGET = 1.1


def watch(endpoint: str) -> None:
    """Each line on standard input opens or closes them all, and is answered once that is done."""
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def poll(address: str, has_heard: threading.Event, closing_time: threading.Event) -> None:
        token = ""
        while not closing_time.wait(POLL_S):
            with direct.open(urllib.request.Request(f"{address}api/view", headers={TOKEN_HEADER: token})) as answer:
                view = json.load(answer)
            token = view["token"]
            if view["state"] != "unknown":
                has_heard.set()

    def follow(closing_time: threading.Event) -> None:
        with ExitStack() as opened:
            clients = [opened.enter_context(StandClient(endpoint)) for _ in range(WATCHERS)]
            while not closing_time.is_set():
                receive_any(clients, POLL_S)

    while sys.stdin.readline():
        has_heard, closing_time = threading.Event(), threading.Event()
        with closing(Screen(endpoint, None, Door(), Path())) as screen, ThreadPoolExecutor(WATCHERS + 2) as threads:
            tasks = [threads.submit(poll, screen.address, has_heard, closing_time) for _ in range(WATCHERS + 1)]
            tasks.append(threads.submit(follow, closing_time))
            print(json.dumps(has_heard.wait(30)), flush=True)
            sys.stdin.readline()
            closing_time.set()
        print(json.dumps(not any(task.exception() for task in tasks)), flush=True)


def alternate(ask, taken_s, seconds: float):
    """The times that were taken in each kind of spell. Those between spells are left out."""
    spells_s, until_s, is_open = defaultdict(lambda: {False: [], True: []}), time.monotonic() + seconds, False
    for number, is_wanted in enumerate(itertools.cycle([False, True, True, False])):
        if number % 4 == 0 and time.monotonic() > until_s:
            break
        if is_wanted != is_open:
            assert ask("switch"), "the watchers did not hear the stand"
            is_open = is_wanted
        counts = {name: len(taken_s[name]) for name in ("turn", "turn less drive")}
        time.sleep(SPELL_S)
        for name, count in counts.items():
            spells_s[name][is_open] += taken_s[name][count:]
    return spells_s


def measure(seconds: float) -> None:
    with ExitStack() as opened:
        options = ("--json", "--publish", ANY_PORT, "--control", ANY_PORT)
        rig = opened.enter_context(child("-m", "heavyspot_hil", "serve", "fan-line", *options))
        ready, said = rig(), []
        os.environ |= ready["environment"]
        setup = load_setup(Path(ready["stand"]))
        controller = opened.enter_context(running_service(setup, [], said.append, takes_orders=False)).controller
        ask = opened.enter_context(child(__file__, "--watch", said[0].split()[-1]))
        # Once before the timing, so that their imports are over.
        assert all(ask("switch") for _ in range(2))
        with timed() as taken_s, ThreadPoolExecutor(1) as thread:
            spells = thread.submit(alternate, ask, taken_s, seconds)
            spells.add_done_callback(lambda _: controller.abort.set())
            while not spells.done():
                if "error" in rig("load 1"):
                    time.sleep(0.1)
                else:
                    controller.balance("benchmark", setup.recipe(None))

    for name, by_spell in spells.result().items():
        without, watched = (np.percentile(each_s, 99) for each_s in by_spell.values())
        print(f"{name}: the p99 with the screen is {watched / without:.2f} times that with none (target {TARGET})")
        for is_open, each_s in by_spell.items():
            median, p99, most = np.percentile(each_s, [50, 99, 100]) * 1e3
            shown = "open" if is_open else "none"
            print(f"  {shown}: median {median:.3f}, p99 {p99:.3f}, most {most:.3f} ms, of {len(each_s)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=95, help="for how long the spells alternate")
    parser.add_argument("--watch", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.watch:
        watch(arguments.watch)
    else:
        measure(arguments.seconds)
