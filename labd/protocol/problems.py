"""Carries the code and the facts of errors and warnings through JSON, beside their sentences."""

from collections.abc import Iterable
from typing import Any

import msgspec

from labd.errors import Message, printable


class Problem(msgspec.Struct):
    """An error, a warning or a reason to wait that a client can offer a remedy for. `text` is its sentences."""

    text: str
    code: str
    facts: dict[str, Any] = {}

    @property
    def message(self) -> Message:
        return Message(self.text, self.code, **self.facts)


def problems_in(texts: Iterable[str | None]) -> list[Problem]:
    """Return a `Problem` for each of the texts that has a code."""
    return [Problem(printable(text), text.code, text.facts) for text in texts if isinstance(text, Message)]


def as_plain_text(value: object) -> str:
    """Let msgspec encode a `Message`, as its `enc_hook`. It takes no subclass of `str` by itself."""
    if isinstance(value, Message):
        return str(value)
    raise TypeError(f"{type(value).__name__} cannot be written as JSON")


encode_json = msgspec.json.Encoder(enc_hook=as_plain_text).encode
