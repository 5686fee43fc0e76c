"""All that a page knows of one stand, in bounded memory. One thread tells it, and any may ask."""

import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from typing import Any

from pydantic import ValidationError

from heavyspot.interfaces.web import messages
from heavyspot.interfaces.web.alarm_log import AlarmLog
from heavyspot.interfaces.web.part_view import PartView
from heavyspot.interfaces.zeromq.client import Update
from heavyspot.records.statistics.production import cycle_s, production_statistics, tolerance_used

STALE_S = 3.0
"""Three heartbeats."""
MOST_PARTS = 100
_LISTED_PARTS = 10
_MARKED_PARTS = 20
_MOST_ALARM_CODES = 100
_VERDICTS = ("pass", "fail", "aborted")
_FIGURES = ("records", "passed", "failed", "aborted", "yield", "first_pass_yield", "cycle_s", "parts_an_hour")
_UNKNOWN = messages.State(stand="", seq=0, time=0, state="unknown")


class StandView:
    def __init__(self, endpoint: str, now_s: Callable[[], float] = time.monotonic) -> None:
        self.endpoint, self._now_s = endpoint, now_s
        self._lock = threading.RLock()
        self._name: str | None = None
        self._heard_s: float | None = None
        self._lag_s: float | None = None
        self._state = _UNKNOWN
        self._beat: messages.Heartbeat | None = None
        self._waits_for: str | None = None
        self._prompt: messages.Prompt | None = None
        self._spots = messages.HeavySpots()
        self._situation = 0
        self._alarms = AlarmLog()
        self._part: PartView | None = None
        self._parts: dict[int, dict[str, Any]] = {}
        self._statistics: dict[str, Any] | None = None
        self._seen: deque[tuple[int, float]] = deque(maxlen=3 * MOST_PARTS)
        self._has_recalled = False
        self._revision = 0
        self._counts = Counter(dict.fromkeys(("messages", "missed", "malformed", "restarts"), 0))
        self._verdicts = Counter(dict.fromkeys(_VERDICTS, 0))
        self._alarm_codes: Counter[str] = Counter()

    @property
    def is_stale(self) -> bool:
        return self._heard_s is None or self._now_s() - self._heard_s > STALE_S

    def hear(self, update: Update) -> None:
        with self._lock:
            self._counts.update(missed=update.missed, restarts=update.restarted, messages=not update.is_snapshot)
            self._revision += update.topic != "heartbeat" or update.restarted
            if update.restarted:
                self._forget_last_run()
            if self._part and not self._part.outcome and update.missed and update.topic in ("reading", "action"):
                self._part.is_whole = False
            try:
                envelope = messages.Envelope.model_validate(update.message)
                self._take(update)
            except ValidationError:
                self._counts["malformed"] += 1
                if update.topic == "state":
                    self._state = _UNKNOWN
                return
            self._name = envelope.stand
            # A snapshot is answered even while the control loop hangs, so it proves no life.
            if not update.is_snapshot:
                self._heard_s, self._lag_s = self._now_s(), time.time() - envelope.time

    def recall(self, records: Iterable[dict[str, Any]]) -> None:
        """Take in parts from the stand's ledger, oldest first."""
        with self._lock:
            newest = None
            for given in records:
                try:
                    newest = messages.Record.model_validate(given)
                except ValidationError:
                    self._counts["malformed"] += 1
                else:
                    self._list(newest, is_news=self._has_recalled)
            if newest:
                self._show_unless_overtaken(newest)
            self._has_recalled = True
            self._revision += 1

    def glance(self) -> dict[str, Any]:
        """Enough for its tile and its metrics. `revision` changes whenever `detail` does."""
        with self._lock:
            state, statistics = self._state, self._current_statistics()
            part = self._part if self._part and state.serial in (None, self._part.serial) else None
            return {
                "endpoint": self.endpoint,
                "name": self._name or self.endpoint,
                "revision": self._revision,
                "age_s": None if self._heard_s is None else self._now_s() - self._heard_s,
                "lag_s": self._lag_s,
                "is_stale": self.is_stale,
                **state.model_dump(include={"state", "step", "detail"}),
                "waits_for": self._waits_for if state.state == "execute" else None,
                "prompt": self._prompt and self._prompt.model_dump(),
                "serial": part.serial if part else state.serial,
                "recipe": part and part.recipe,
                "verdict": part.outcome.verdict if part and part.outcome else None,
                "speed_rpm": self._beat and self._beat.speed_rpm,
                "vibration": self._beat and self._beat.vibration,
                **(part.setup if part else messages.Setup()).model_dump(include={"unit", "top_rpm", "trip"}),
                "alarm": self._alarms.foremost(),
                "recent": [one["verdict"] for one in self._newest(_MARKED_PARTS)],
                "production": {key: statistics[key] for key in _FIGURES},
                "counts": dict(self._counts),
                "verdicts": dict(self._verdicts),
                "alarm_codes": dict(self._alarm_codes),
            }

    def detail(self) -> dict[str, Any]:
        with self._lock:
            charts = {one["recipe"]: one["charts"] for one in self._current_statistics()["recipes"]}
            listed = self._newest(_LISTED_PARTS)[::-1]
            recipe = listed[0]["recipe"] if listed else None
            return {
                "revision": self._revision,
                "part": self._part and self._part.described(),
                "unbalance": self._unbalance(),
                "alarms": self._alarms.described(),
                "parts": [
                    {**one, "cycle_s": cycle_s(one), "tolerance_used": tolerance_used(one)} for one in listed
                ],
                "charts_recipe": recipe,
                "charts": charts.get(recipe, []),
            }

    def for_operator(self) -> dict[str, Any]:
        """`situation` changes with the state and the prompt, and so whenever a button may change its meaning."""
        with self._lock:
            glance = self.glance()
            part = self._part if self._part and self._part.serial == glance["serial"] else None
            return glance | {
                "situation": self._situation,
                "planes": [plane.model_dump() for plane in part.setup.planes] if part else [],
                "masses": part.masses() if part else [],
                "unbalance": self._unbalance() if part else [],
                "outcome": part.outcome.model_dump(include={"id", "reason"}) if part and part.outcome else None,
            }

    def _unbalance(self) -> list[dict[str, Any]]:
        """Each plane's latest. Once there is a record it has the last word, but it holds no limits."""
        part = self._part
        heard = self._spots.planes if part and part.serial == self._spots.serial else []
        if not (part and part.outcome and part.outcome.unbalance):
            return [spot.model_dump() for spot in heard]
        limits = {spot.plane: spot.limit_g_mm for spot in heard}
        return [
            {"plane": one.plane, "g_mm": one.residual_g_mm, "angle_deg": one.residual_deg}
            | {"limit_g_mm": limits.get(one.plane), "initial_g_mm": one.initial_g_mm}
            for one in part.outcome.unbalance
        ]

    def _forget_last_run(self) -> None:
        """The new one may have another database, and may have ended the part that was in hand."""
        self._state, self._beat, self._parts, self._statistics = _UNKNOWN, None, {}, None
        self._prompt, self._spots, self._situation = None, messages.HeavySpots(), self._situation + 1
        self._alarms.follow_restart()
        if self._part and self._part.outcome:
            self._part = None

    def _take(self, update: Update) -> None:
        topic, message, is_live = update.topic, update.message, not update.is_snapshot
        if topic == "heartbeat":
            self._beat = messages.Heartbeat.model_validate(message)
        elif topic == "state":
            self._take_state(messages.State.model_validate(message), follows_on=is_live and not update.missed)
        elif topic == "part":
            record = messages.Record.model_validate(message)
            self._list(record, is_news=is_live or self._has_recalled)
            self._alarms.follow_part(record.started)
            if is_live:
                self._part = PartView.of_record(record, self._part)
            else:
                self._show_unless_overtaken(record)
        elif topic == "alarm":
            alarm = messages.Alarm.model_validate(message)
            self._alarms.add(alarm)
            if is_live or self._has_recalled:
                has_room = alarm.code in self._alarm_codes or len(self._alarm_codes) < _MOST_ALARM_CODES
                self._alarm_codes[alarm.code if has_room else "other"] += 1
        elif topic == "prompt":
            # First, so that a prompt which cannot be read does not leave the one before it on show.
            shown, self._prompt = self._prompt, None
            self._situation += not (shown and shown.id == message.get("id") and message.get("is_open"))
            prompt = messages.Prompt.model_validate(message)
            self._prompt = prompt if prompt.is_open else None
        elif topic == "unbalance":
            self._spots = messages.HeavySpots.model_validate(message)
        elif topic == "reading":
            reading = messages.Reading.model_validate(message)
            if part := self._in_hand(reading.serial, may_begin=is_live):
                part.add_reading(reading)
        elif topic == "action":
            action = messages.Action.model_validate(message)
            self._waits_for = action.text if action.kind == "ask" and not action.confirmed else None
            if part := self._in_hand(action.serial, may_begin=False):
                part.add_action(action)

    def _take_state(self, state: messages.State, *, follows_on: bool) -> None:
        self._alarms.follow_state(state, self._state.state if follows_on else None)
        self._situation += (state.state, state.serial) != (self._state.state, self._state.serial) or not follows_on
        self._state = state
        if state.state == "starting" and state.serial:
            self._part, self._spots = PartView(state.serial, is_whole=True), messages.HeavySpots()
        if part := self._in_hand(state.serial, may_begin=state.state in ("execute", "held", "unholding")):
            part.recipe, part.setup = state.recipe or part.recipe, state.setup or part.setup

    def _in_hand(self, serial: str | None, *, may_begin: bool) -> PartView | None:
        if self._part and self._part.serial == serial and not self._part.outcome:
            return self._part
        if serial and may_begin:
            self._part = PartView(serial, is_whole=False)
            return self._part
        return None

    def _show_unless_overtaken(self, record: messages.Record) -> None:
        shown, is_free = self._part, self._state.state in ("complete", "aborted", "idle", "stopped")
        if shown is None or (shown.outcome.id < record.id if shown.outcome else is_free):
            self._part = PartView.of_record(record, shown)

    def _list(self, record: messages.Record, *, is_news: bool) -> None:
        if record.purpose != "balance":
            return
        # Ids begin again with a new database, so the time is part of a record's identity.
        if (record.id, record.started) not in self._seen:
            self._seen.append((record.id, record.started))
            self._verdicts[record.verdict] += is_news
        summary = record.model_dump(include=set(messages.Summary.model_fields))
        worst = sorted(summary["residuals"], key=lambda one: one["value"] / one["limit"] if one["limit"] else 0)
        self._parts[record.id], self._statistics = summary | {"residuals": worst[-1:]}, None
        if len(self._parts) > MOST_PARTS:
            del self._parts[min(self._parts)]

    def _newest(self, count: int) -> list[dict[str, Any]]:
        """Oldest first."""
        return [self._parts[number] for number in sorted(self._parts)[-count:]]

    def _current_statistics(self) -> dict[str, Any]:
        if self._statistics is None:
            self._statistics = production_statistics(self._newest(MOST_PARTS))
        return self._statistics
