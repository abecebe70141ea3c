"""Errors and warnings that are meant for people, and the way in which each client adds its own remedy."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

Remedies = Mapping[str, str | Callable[..., str]]
"""A client's remedy for each message code: a template or a function, which takes the message's facts by name."""


class Message(str):
    """The sentences of an error or a warning, with a code and facts from which a client can word the remedy.

    The sentences name the cause and the fix in words that suit every client, so they hold no command and no option.
    A terminal client adds its own command for the `code`, and a graphical one can show a button.
    """

    code: str
    facts: dict[str, Any]
    neutral: str
    """The sentences without any client's remedy."""

    def __new__(cls, text: str, code: str = "", **facts: Any) -> "Message":
        message = super().__new__(cls, text)
        message.code = code
        message.facts = facts
        message.neutral = str(text)
        return message


def prefixed(prefix: str, text: str) -> str:
    """Return `prefix + text`, keeping the code and the facts of a `Message`."""
    return Message(prefix + text, text.code, **text.facts) if isinstance(text, Message) else prefix + text


def code_of(text: str) -> str | None:
    """Return the code of a `Message`, and None for plain text."""
    return text.code if isinstance(text, Message) else None


def worded(text: str, remedies: Remedies) -> str:
    """Return the text with a client's remedy for its code, in place of any that another client has added."""
    if not isinstance(text, Message):
        return text
    sentences = text.neutral
    if remedy := remedies.get(text.code):
        stop = "" if sentences.endswith((".", "?")) else "."
        sentences += f"{stop} {(remedy if callable(remedy) else remedy.format)(**text.facts)}"
    message = Message(sentences, text.code, **text.facts)
    message.neutral = text.neutral
    return message


class LabError(Exception):
    """A problem that a person can fix. The message names the cause and the fix."""

    @property
    def message(self) -> str:
        """The error's text. If it is a `Message`, it also has a `code` and `facts`."""
        return self.args[0] if self.args and isinstance(self.args[0], str) else str(self)


class Unavailable(LabError):
    """Something that the job needs is not there just now. The job should wait for it, not fail."""


@contextmanager
def wording_errors(remedies: Remedies) -> Iterator[None]:
    """Add a client's remedy to any `LabError` that passes through."""
    try:
        yield
    except LabError as error:
        error.args = (worded(error.message, remedies),)
        raise


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the nearest choice, or else lists them."""
    import difflib

    by_lower_case = {choice.lower(): choice for choice in sorted(choices)}
    if near := difflib.get_close_matches(word.lower(), by_lower_case, n=1):
        return f"Did you mean '{by_lower_case[near[0]]}'?"
    if not by_lower_case:
        return "There are none."
    names = list(by_lower_case.values())
    return f"Choose from: {', '.join(names[:24])}{', ...' if len(names) > 24 else ''}."


def printable(text: str) -> str:
    """Escape whatever UTF-8 cannot hold. A file's name may have such characters, and a message may not."""
    return text.encode(errors="backslashreplace").decode()


def require_utf8(path: os.PathLike[str]) -> None:
    if printable(str(path)) != str(path):
        raise LabError(f"{os.fsencode(path).decode(errors='replace')}: the name is not UTF-8. Rename it.")
