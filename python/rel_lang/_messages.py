"""What is wrong with a model, and where."""

from collections.abc import Sequence
from typing import NamedTuple


class Message(NamedTuple):
    """An `error`, a `limit` or a `warning`. The place is a file, a line and a column, counted from 1."""

    severity: str
    text: str
    help: str | None
    place: tuple[str, int, int] | None

    def __str__(self) -> str:
        place = "" if self.place is None else ":".join(map(str, self.place)) + ": "
        return f"{place}{self.severity}: {self.text}"


class ModelError(Exception):
    """The model, its data or an option is invalid. It reads as the command prints it."""

    def __init__(self, text: str, messages: Sequence[Message] = ()) -> None:
        super().__init__(text)
        self.messages = list(messages)


class ModelWarning(UserWarning):
    """A model is valid, but may not say what was meant, or a result is less precise than was asked."""
