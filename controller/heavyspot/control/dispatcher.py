"""What a PLC, a remote client or an operator may ask of the stand, and when. The states are PackML's."""

import queue
import threading
from collections.abc import Callable, Sequence

from heavyspot.config.setup import Setup
from heavyspot.config.sketch import Sketch, sketched_recipe
from heavyspot.control.controller import Controller
from heavyspot.control.events import Message
from heavyspot.control.new_type import store_type
from heavyspot.errors import InputError

AT_WORK = ("starting", "execute", "unholding")
FREE = ("idle", "complete", "aborted")

Order = Callable[[Controller], object]


def checked_serial(serial: str) -> str:
    return _checked("serial", serial)


def checked_labels(**labels: str | None) -> dict[str, str]:
    """Texts for a part's record. Those that are blank are left out."""
    return {key: _checked(key, text) for key, text in labels.items() if text and text.strip()}


def _checked(key: str, text: str) -> str:
    text = text.strip()
    if not 0 < len(text) <= 200 or not text.isprintable():
        raise InputError(f"{key} {text!r:.60}: must be 1 to 200 printable characters")
    return text


class CommandDispatcher:
    """Any thread may call it. It never waits on the machine, and refuses with `InputError`.

    It is also a listener of `Events`, which is how it knows the state. The control loop carries out `orders`.
    """

    def __init__(self, setup: Setup, *, takes_orders: bool = True) -> None:
        self.setup = setup
        self.controller: Controller | None = None
        self.orders: queue.SimpleQueue[Order] = queue.SimpleQueue()
        self.state = "stopped"
        self.recipe: str | None = None
        """The selected recipe, for a start that names none."""
        self._takes_orders, self._has_ordered = takes_orders, False
        self._lock = threading.RLock()

    def __call__(self, topic: str, message: Message) -> None:
        with self._lock:
            if topic == "part":
                # Before the verdict goes out, so that a client may answer it with the next start.
                self.state = "aborted" if message["verdict"] == "aborted" else "complete"
            elif topic == "state":
                # The last part's closing state may come after the next start has been taken.
                if self._has_ordered and message["state"] in FREE:
                    return
                self.state, self._has_ordered = message["state"], False

    def select(self, recipe: str) -> None:
        """Recipes are read again from their files, so they change without a restart."""
        setup = self.setup.reloaded()
        self.recipe, self.setup = setup.recipe(recipe).name, setup

    def new_type(self, sketch: Sketch) -> None:
        setup = self.setup.reloaded()
        store_type(setup, sketched_recipe(sketch, setup.recipe(sketch.like)))
        self.setup = setup.reloaded()

    def start(
        self,
        serial: str,
        recipe: str | None = None,
        labels: dict[str, str] | None = None,
        *,
        can_answer: bool = False,
    ) -> None:
        """`can_answer` says that the caller can answer prompts, which a PLC cannot."""
        serial, setup = checked_serial(serial), self.setup.reloaded()
        chosen = setup.recipe(recipe or self.recipe)
        with self._lock:
            if self.state not in FREE or not self._takes_orders:
                raise InputError("a part is in hand")
            self.setup = setup
            self._order("starting", lambda controller: controller.balance(serial, chosen, labels), can_answer)

    def hold(self) -> None:
        """Bring the rotor to rest at the next safe moment, and keep the part for `resume`."""
        with self._lock:
            self._require("hold", AT_WORK, needs_orders=True).hold.set()

    def resume(self, *, can_answer: bool = False) -> None:
        with self._lock:
            self._require("resume", ("held",), needs_orders=True)
            self._order("unholding", Controller.resume, can_answer)

    def answer(self, prompt: str, text: str, by: str) -> None:
        self._require("take an answer", AT_WORK).prompter.answer(prompt, text, by)

    def abort(self) -> None:
        with self._lock:
            if self.state in (*FREE, "stopped"):
                raise InputError("no part is in hand")
            self._require("abort", (self.state,)).abort.set()
            if self.state == "held":
                self.state = "aborting"
            # A part that was on its way to a hold would otherwise stay there.
            self.orders.put(Controller.abort_held)

    def reset(self) -> None:
        """From `complete` or `aborted` to `idle`. It acknowledges alarms, and clears nothing on the machine."""
        with self._lock:
            self._require("reset", FREE, needs_orders=True)
            self.orders.put(Controller.reset)

    def refill(self, bins: Sequence[int] | None = None) -> None:
        """Say that these bins of the magazine, or all of them, are full again."""
        placer = self.setup.stand.placer
        if not placer or not placer.bin_capacity:
            raise InputError("this stand does not count its weights: see placer.bin_capacity")
        if not all(1 <= number <= len(placer.bins_g) for number in bins or ()):
            raise InputError(f"bins are numbered from 1 to {len(placer.bins_g)}")
        with self._lock:
            self._require("refill", (*FREE, "held"), needs_orders=True)
            self.orders.put(lambda controller: controller.magazine.refill(bins))

    def _require(self, command: str, states: tuple[str, ...], *, needs_orders: bool = False) -> Controller:
        if self.state not in states or self.controller is None:
            raise InputError(f"the stand cannot {command} while it is {self.state}")
        if needs_orders and not self._takes_orders:
            raise InputError(f"this run takes no orders, so it cannot {command}")
        return self.controller

    def _order(self, state: str, order: Order, can_answer: bool) -> None:
        controller = self._require("start", (self.state,))
        controller.abort.clear()
        controller.hold.clear()
        controller.prompter.is_ordered_by_client = can_answer
        self.state, self._has_ordered = state, True
        self.orders.put(order)
