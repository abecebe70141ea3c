"""What a user may do, in rising order."""

from enum import IntEnum


class Role(IntEnum):
    VIEWER = 0
    MEMBER = 1
    ADMIN = 2
