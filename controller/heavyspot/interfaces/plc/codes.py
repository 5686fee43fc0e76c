"""The numbers that a PLC program is written against. None may ever change its meaning."""

from enum import IntEnum, IntFlag

MAP_VERSION = 1

STATES = {
    "stopped": 2,
    "starting": 3,
    "idle": 4,
    "execute": 6,
    "aborting": 8,
    "aborted": 9,
    "holding": 10,
    "held": 11,
    "unholding": 12,
    "resetting": 15,
    "complete": 17,
}
"""PackML's. Its 0 is "undefined"."""

VERDICTS = {"pass": 1, "fail": 2, "aborted": 3}


class Command(IntEnum):
    """Under 100 they are PackML's."""

    RESET = 1
    START = 2
    STOP = 3
    HOLD = 4
    UNHOLD = 5
    ABORT = 8
    CLEAR = 9
    SELECT = 100
    REFILL = 101


class Answer(IntEnum):
    ACCEPTED = 0
    UNKNOWN_COMMAND = 1
    WRONG_STATE = 2
    RESULT_WAITING = 3
    NO_HEARTBEAT = 4
    BAD_SERIAL = 5
    BAD_RECIPE = 6
    BAD_BIN = 7
    RESTARTED = 8


class Flag(IntFlag):
    READY = 1
    RESULT_WAITING = 2
    PLC_ALIVE = 4
    ALARM = 8
    MAGAZINE_LOW = 16
    MAGAZINE_EMPTY = 32
    STANDSTILL_IN_DOUBT = 64


UNKNOWN_ALARM = 999

ALARMS = {
    "aborted": 1,
    "interrupted": 2,
    "plc-silent": 3,
    "ledger-failed": 4,
    "resume-refused": 5,
    "no-operator": 6,
    "batch-halted": 7,
    "internal-error": 8,
    "vibration": 10,
    "overspeed": 11,
    "wrong-speed": 12,
    "no-standstill": 13,
    "rotor-turning": 14,
    "stop-ignored": 15,
    "stop-failed": 16,
    "tach-lost": 20,
    "tach-erratic": 21,
    "clipping": 22,
    "channel-dead": 23,
    "adc-silent": 24,
    "adc-fault": 25,
    "edges-silent": 26,
    "edges-lost": 27,
    "acquisition-silent": 28,
    "drive-fault": 30,
    "drive-stopped": 31,
    "drive-refused": 32,
    "drive-silent": 33,
    "drive-reversed": 34,
    "permit-silent": 35,
    "placer-fault": 40,
    "placer-silent": 41,
    "placement-unconfirmed": 42,
    "magazine-empty": 43,
    "positioner-fault": 44,
    "positioner-silent": 45,
    "handler-fault": 46,
    "door-open": 50,
    "laser-alarm": 51,
    "laser-fault": 52,
    "laser-refused": 53,
    "laser-silent": 54,
    "laser-reset": 55,
    "laser-version": 56,
    "laser-no-effect": 57,
    "laser-off-target": 58,
    "drill-fault": 70,
    "drill-silent": 71,
    "touch-off-missed": 72,
    "bit-broken": 73,
    "index-slipped": 74,
    "indexer-engaged": 75,
    "drill-no-effect": 76,
    "drill-off-target": 77,
}

WARNINGS = {
    "magazine-low": 100,
    "type-changed": 101,
    "raw-run-lost": 102,
    "database-damaged": 103,
    "no-link-timeout": 104,
    "laser-weak": 105,
    "bit-worn": 110,
}
"""They stop nothing."""
