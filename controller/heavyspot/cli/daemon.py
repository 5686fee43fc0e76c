"""The service in real time: wires the controller to the system's devices, ZeroMQ and signals."""

import contextlib
import logging
import queue
import signal
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from heavyspot.config.setup import Setup
from heavyspot.control.controller import Controller
from heavyspot.control.dispatcher import CommandDispatcher
from heavyspot.control.events import Events, Listener
from heavyspot.control.stand_claim import stand_claimed
from heavyspot.drivers.sensors.acquisition_process import AcquisitionProcess
from heavyspot.drivers.transports import SystemTransports
from heavyspot.errors import MachineFault
from heavyspot.interfaces.plc.link import PlcLink
from heavyspot.interfaces.plc.server import PlcServer
from heavyspot.interfaces.systemd import Notifier
from heavyspot.interfaces.zeromq.remote import Remote
from heavyspot.records.ledger.ledger import Ledger
from heavyspot.records.qdas_drop import QdasDrop


@dataclass(frozen=True)
class Service:
    controller: Controller
    dispatcher: CommandDispatcher
    leaving: threading.Event
    """Set by SIGINT, SIGTERM and SIGHUP, which also abort the part in hand."""

    def take_orders(self) -> None:
        while not self.leaving.is_set():
            self.controller.tend()
            # A fault that gets this far has been published, and the stand is stopped.
            with contextlib.suppress(queue.Empty, MachineFault):
                order = self.dispatcher.orders.get(timeout=0.1)
                # A start that came just after the signal has cleared `abort`, and would run the whole part.
                if not self.leaving.is_set():
                    order(self.controller)


@contextlib.contextmanager
def running_service(
    setup: Setup, listeners: list[Listener], on_ready: Callable[[str], None], *, takes_orders: bool
) -> Iterator[Service]:
    stand, transports = setup.stand, SystemTransports()
    with contextlib.ExitStack() as opened:
        opened.enter_context(stand_claimed(setup))
        ledger = opened.enter_context(contextlib.closing(Ledger(setup.database)))
        if not listeners and (damage := ledger.damage_warning()):
            # The alarm goes out before any subscriber can have joined, so even a quiet service says it.
            logging.getLogger("heavyspot").warning("%s: %s", damage.code, damage)
        if stand.qdas:
            listeners = [*listeners, opened.enter_context(contextlib.closing(QdasDrop(setup, stand.qdas)))]
        dispatcher = CommandDispatcher(setup, takes_orders=takes_orders)
        remote = opened.enter_context(
            contextlib.closing(Remote(dispatcher, stand.zeromq.publish, stand.zeromq.control))
        )
        plc = PlcLink(stand.plc, dispatcher, transports.now_s) if stand.plc and takes_orders else None
        leaving = threading.Event()
        notifier = opened.enter_context(contextlib.closing(Notifier(transports.now_s, leaving.is_set)))
        listeners = [dispatcher, *([plc] if plc else []), remote.publisher, notifier, *listeners]
        events = Events(stand.name, transports.now_s, listeners, notifier.feed)
        dispatcher.controller = controller = Controller(
            stand, transports, lambda: AcquisitionProcess(stand), ledger, events
        )
        opened.callback(controller.close)
        service = Service(controller, dispatcher, leaving)

        def leave(*_: Any) -> None:
            service.leaving.set()
            controller.abort.set()

        # A dropped SSH session must not leave the rotor turning, but nohup is obeyed.
        hang_up = [] if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN else [signal.SIGHUP]
        for number in (signal.SIGINT, signal.SIGTERM, *hang_up):
            opened.callback(signal.signal, number, signal.signal(number, leave))

        plc_news = ""
        if plc and stand.plc:
            plc.events = events
            server = opened.enter_context(contextlib.closing(PlcServer(stand.plc, plc)))
            plc_news = f"; Modbus TCP on {server.endpoint}"
            plc_news += ", open to all who can reach it: see plc.allow" * stand.plc.is_open_to_all

        controller.start()
        remote.serve()
        on_ready(
            f"Publishing on {remote.publisher.endpoint}; taking requests on {remote.server.endpoint}{plc_news}"
        )
        notifier.ready()
        yield service
        events.publish("state", state="stopped")
