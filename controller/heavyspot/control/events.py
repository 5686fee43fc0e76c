"""What the stand tells those who watch it."""

import secrets
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from heavyspot.errors import MachineFault

Message = dict[str, Any]
Listener = Callable[[str, Message], None]

_HEARTBEAT_S = 1.0


class Events:
    """Stamps each message and hands it to the listeners, none of which may block."""

    def __init__(
        self,
        stand: str,
        now_s: Callable[[], float],
        listeners: list[Listener],
        on_turn: Callable[[], None] = lambda: None,
    ) -> None:
        self._envelope = {"v": 1, "stand": stand, "boot": secrets.token_hex(8)}
        self._now_s = now_s
        self._listeners, self._on_turn = listeners, on_turn
        self._sequence: Counter[str] = Counter()
        self._beat_s = float("-inf")
        self.state: Message = {"state": "stopped"}
        """The body of the last message on that topic."""

    def publish(self, topic: str, /, **body: Any) -> None:
        if topic == "state":
            self.state = body
        self._sequence[topic] += 1
        message = {**body, **self._envelope, "seq": self._sequence[topic], "time": time.time()}
        for listener in self._listeners:
            listener(topic, message)

    def alarm(self, fault: MachineFault, serial: str | None) -> None:
        self.publish("alarm", code=fault.code, cause=fault.cause, remedy=fault.remedy, serial=serial)

    def beat(self, speed_rpm: float = 0.0, vibration: float = 0.0) -> None:
        """Called from the control loop itself, at each turn, so that heartbeats and `on_turn` cease if it hangs."""
        self._on_turn()
        if self._now_s() - self._beat_s >= _HEARTBEAT_S:
            self._beat_s = self._now_s()
            self.publish("heartbeat", speed_rpm=speed_rpm, vibration=vibration)
