"""An unattended batch: take the next part, balance it, accept or reject it, and halt when parts keep failing."""

from collections.abc import Callable

from heavyspot.config.recipe import Recipe
from heavyspot.config.stand import HandlerSettings
from heavyspot.control.controller import Controller
from heavyspot.control.events import Message
from heavyspot.errors import MachineFault


def run_batch(
    controller: Controller,
    handler: HandlerSettings,
    recipe: Recipe,
    prefix: str,
    parts: int,
    is_leaving: Callable[[], bool],
    on_part: Callable[[Message], None] | None = None,
    labels: dict[str, str] | None = None,
) -> bool:
    """Whether the batch ran to its end and every part passed. An aborted or held part stays on the stand.

    It may run for weeks, so it keeps no record but the last.
    """
    done = passed = failures = 0
    last = None
    try:
        while done < parts and not is_leaving() and controller.change_part(recipe, last, load=True):
            last = controller.balance(f"{prefix}-{controller.ledger.last_part() + 1}", recipe, labels)
            if on_part:
                on_part(last)
            if last["verdict"] in ("aborted", None):
                return False
            done += 1
            passed += last["verdict"] == "pass"
            failures = 0 if last["verdict"] == "pass" else failures + 1
            if failures == handler.max_failures or done == parts or is_leaving():
                controller.change_part(recipe, last, load=False)
                break
    except MachineFault:
        return False
    if last and failures == handler.max_failures:
        cause = f"{failures} parts in a row have failed, the last because {last['reason']}"
        controller.events.alarm(MachineFault("batch-halted", cause, "Check the incoming parts and the stand"), None)
    return passed == done
