"""What a person is told or asked, in a form that a screen can draw."""

from typing import Any, Literal, Self

Kind = Literal["fit", "take-off", "close-guard", "run", "stop", "stop-now", "yes-no", "other"]


class Prompt(str):
    """The sentence itself, so that an `Operator` that knows only text can take it."""

    kind: Kind
    fields: dict[str, Any]

    def __new__(cls, text: str, kind: Kind = "other", **fields: Any) -> Self:
        prompt = super().__new__(cls, text)
        prompt.kind, prompt.fields = kind, fields
        return prompt


def stop_now(why: str) -> Prompt:
    return Prompt(f"STOP NOW! {why}.", "stop-now", why=why)
