"""The exceptions whose text is meant for people."""

import os
from collections.abc import Iterable


class Message(str):
    """The sentences of an error or a warning, with a code and facts from which a client can word the remedy.

    The sentences name the cause and the fix in words that suit every client, so they hold no command and no option.
    A terminal client adds its own command for the `code`, and a graphical one can show a button.
    """

    code: str
    facts: dict[str, str]

    def __new__(cls, text: str, code: str = "", **facts: object) -> "Message":
        message = super().__new__(cls, text)
        message.code = code
        message.facts = {name: str(value) for name, value in facts.items()}
        return message


class LabError(Exception):
    """A problem that a person can fix. The message names the cause and the fix."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else lists them."""
    import difflib

    by_lower_case = {choice.lower(): choice for choice in sorted(choices)}
    if near := difflib.get_close_matches(word.lower(), by_lower_case, n=1):
        return f"Did you mean '{by_lower_case[near[0]]}'?"
    if not by_lower_case:
        return "There are none."
    names = list(by_lower_case.values())
    return f"Choose from: {', '.join(names[:24])}{', ...' if len(names) > 24 else ''}."


class Unavailable(LabError):
    """Something that the job needs is not there just now. The job should wait for it, not fail."""


def printable(text: str) -> str:
    """A file's name need not be UTF-8, but a message must."""
    return text.encode(errors="backslashreplace").decode()


def require_utf8(path: os.PathLike[str]) -> None:
    if printable(str(path)) != str(path):
        raise LabError(f"{os.fsencode(path).decode(errors='replace')}: the name is not UTF-8. Rename it.")
