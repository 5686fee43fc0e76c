"""Bring a procedure back to where it was cut off, by giving it the answers on record."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

from heavyspot.procedure.requests import (
    BackedOff,
    Burn,
    Correction,
    Dwell,
    Interrupted,
    Ramp,
    Reading,
    Refit,
    Request,
    Steps,
    Stop,
    Verdict,
    Weight,
)
from heavyspot.signals.track import Track

Answer = Reading | BackedOff | Track


@dataclass(frozen=True)
class Change:
    """One placement, removal or burst, as the ledger has it."""

    weight: Weight
    is_removal: bool
    is_confirmed: bool
    asked: Weight | None = None
    """Where a person fitted something else."""


@dataclass(frozen=True)
class Stretch:
    """What happened between one start of a part and its next interruption."""

    answers: list[Answer]
    changes: list[Change]


class _Diverged(Exception):
    """The record was made by a release that chose otherwise."""


def replay(begin: Callable[[], Steps[Verdict]], stretches: list[Stretch]) -> tuple[Steps[Verdict], Request]:
    """Returns the procedure and its first request after the last interruption.

    Where the record does not replay, a new procedure is told only what is on the rotor.
    """
    procedure, so_far = begin(), []
    request = procedure.send(None)
    for stretch in stretches:
        try:
            _replay_stretch(procedure, request, stretch)
        except (_Diverged, StopIteration):
            procedure = begin()
            procedure.send(None)
        so_far += stretch.changes
        request = procedure.throw(_state_after(so_far))
    return procedure, request


def _replay_stretch(procedure: Steps[Verdict], request: Request, stretch: Stretch) -> None:
    answers = deque(each for each in stretch.answers if not (isinstance(each, Reading) and each.is_estimate))
    changes = deque(stretch.changes)
    while True:
        answer: Answer | tuple[Weight, ...] | None = None
        if isinstance(request, Dwell | Ramp | Stop):
            # The very last answer is withheld, so that no part passes on what was read before a stop.
            if len(answers) + bool(changes) < 2 or not answers:
                break
            answer = answers.popleft()
            if isinstance(answer, Track) == isinstance(request, Dwell):
                raise _Diverged
            if isinstance(answer, Reading) and isinstance(request, Dwell) and not answer.is_near(request.speed_rpm):
                raise _Diverged
        elif isinstance(request, Correction) and (answer := _take(request, changes)) is None:
            break
        request = procedure.send(answer)
    if changes:
        raise _Diverged


def _take(request: Correction, changes: deque[Change]) -> tuple[Weight, ...] | None:
    """Take this request's changes off the record, and return any that differ from it. None if some are missing."""
    if isinstance(request, Refit):
        wanted = [(weight, True) for weight in request.remove] + [(weight, False) for weight in request.place]
    else:
        pieces = request.spots if isinstance(request, Burn) else [hole.piece for hole in request.holes]
        wanted = [(piece, False) for piece in pieces]
    others = []
    for weight, is_removal in wanted:
        done_g = 0.0
        while changes and changes[0].is_removal == is_removal:
            asked = changes[0].asked or changes[0].weight
            if replace(asked, mass_g=weight.mass_g) != weight:
                break
            change = changes.popleft()
            done_g += asked.mass_g * change.is_confirmed
            others += [change.weight] if change.asked else []
        if abs(done_g / weight.mass_g - 1) > 1e-6:
            return None
    return tuple(others)


def _state_after(changes: list[Change]) -> Interrupted:
    on: dict[int, Weight] = {}
    doubtful: set[int] = set()
    for change in changes:
        weight = change.weight
        if change.asked and not weight.mass_g:
            continue
        if change.is_removal:
            del on[weight.number]
            if change.is_confirmed:
                continue
            # It may still be there. Under a new number it is another weight than the one in earlier runs.
            weight = replace(weight, number=-weight.number)
        elif weight.number in on:
            weight = replace(weight, mass_g=weight.mass_g + on[weight.number].mass_g)
        on[weight.number] = weight
        if not change.is_confirmed:
            doubtful.add(weight.number)
    last_number = max((abs(change.weight.number) for change in changes), default=0)
    return Interrupted(tuple(on.values()), frozenset(on[number] for number in doubtful), last_number)
