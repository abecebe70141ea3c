"""The accounts of this machine."""

import functools
import os
import pwd
from contextlib import suppress


@functools.cache
def user_name(uid: int) -> str:
    try:
        return pwd.getpwuid(uid).pw_name
    except KeyError:
        return str(uid)


def own_user_name() -> str:
    return user_name(os.getuid())


def has_account(user: str) -> bool:
    for spelling in (user, user.lower()):
        with suppress(KeyError, ValueError):
            return bool(pwd.getpwnam(spelling))
    return False
