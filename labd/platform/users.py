"""The accounts of this machine. On Windows, labd knows only the one that it runs as."""

import functools
import getpass
import os
import sys
from contextlib import suppress

if sys.platform != "win32":
    import pwd


@functools.cache
def user_name(uid: int) -> str:
    try:
        return pwd.getpwuid(uid).pw_name
    except KeyError:
        return str(uid)


def own_user_name() -> str:
    return getpass.getuser() if sys.platform == "win32" else user_name(os.getuid())


def has_account(user: str) -> bool:
    if sys.platform == "win32":
        return user.lower() == own_user_name().lower()
    for spelling in (user, user.lower()):
        with suppress(KeyError, ValueError):
            return bool(pwd.getpwnam(spelling))
    return False
