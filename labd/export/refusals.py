"""A model that a format cannot hold."""

from labd.errors import LabError


class WrongFormat(LabError):
    """`instead` is a format that can. Whoever catches this knows which command gives that."""

    def __init__(self, reason: str, instead: str) -> None:
        super().__init__(reason)
        self.reason = reason
        self.instead = instead
