"""A stand's recent alarms, and which of them still stand. The stand itself says only when one is raised."""

from collections import deque
from collections.abc import Callable
from typing import Any

from heavyspot.interfaces.web.messages import Alarm, State

_MOST_ALARMS = 20
_WARNINGS = frozenset(
    {
        "database-damaged",
        "raw-run-lost",
        "magazine-low",
        "type-changed",
        "no-link-timeout",
        "laser-weak",
        "bit-worn",
    }
)
_AT_WORK = ("starting", "unholding", "execute")


class AlarmLog:
    """An alarm stands from when it is heard, so no step of the stand's clock can hide one."""

    def __init__(self) -> None:
        self._alarms: deque[Alarm] = deque(maxlen=_MOST_ALARMS)
        self._active: list[Alarm] = []

    def add(self, alarm: Alarm) -> None:
        self._alarms.append(alarm)
        self._active = [*(one for one in self._active if one.code != alarm.code), alarm][-_MOST_ALARMS:]

    def follow_restart(self) -> None:
        self._active = []

    def follow_state(self, state: State, before: str | None) -> None:
        """`before` is the state just before, unless that was missed."""
        # The first `idle` after a start follows the start's own alarms, and acknowledges nothing.
        if state.state in ("resetting", "idle") and state.seq > 1:
            self._clear(lambda alarm: before is not None or alarm.time <= state.time)
        # A stand that was asked to hold goes on for a step or two, and that does not mean that all is well.
        elif state.state in (*_AT_WORK, "complete") and before not in _AT_WORK:
            self._clear(lambda alarm: alarm.code not in _WARNINGS and alarm.time <= state.time)
        if state.serial:
            self._clear(lambda alarm: alarm.code not in _WARNINGS and alarm.serial not in (None, state.serial))

    def follow_part(self, started: float) -> None:
        """Any alarm lapses once a whole part has gone by without it."""
        self._clear(lambda alarm: alarm.time < started)

    def foremost(self) -> dict[str, Any] | None:
        """The newest fault that stands, or else the newest warning."""
        alarm = min(reversed(self._active), key=lambda one: one.code in _WARNINGS, default=None)
        return self._described(alarm) if alarm else None

    def described(self) -> list[dict[str, Any]]:
        """Newest first."""
        return [self._described(alarm) for alarm in reversed(self._alarms)]

    def _described(self, alarm: Alarm) -> dict[str, Any]:
        return {**alarm.model_dump(), "is_warning": alarm.code in _WARNINGS, "is_active": alarm in self._active}

    def _clear(self, has_lapsed: Callable[[Alarm], bool]) -> None:
        self._active = [alarm for alarm in self._active if not has_lapsed(alarm)]
