"""The refusal of a model that a format cannot hold."""

from labd.errors import LabError


class WrongFormat(LabError):
    """`reason` says why the format cannot hold the model, and `instead` names a format that can."""

    def __init__(self, reason: str, instead: str) -> None:
        super().__init__(reason)
        self.instead = instead
