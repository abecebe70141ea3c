"""With this folder in PYTHONPATH, Python lacks what it lacks on Windows, and files behave as they do there."""

import errno
import fcntl
import os
import signal
import socket
import stat
import sys

_open, _fsync, _stat = os.open, os.fsync, os.stat


def _open_files_only(path, flags, *others, **options):
    if os.path.isdir(path):  # noqa: PTH112
        raise PermissionError(errno.EACCES, "Permission denied", path)
    return _open(path, flags, *others, **options)


def _sync_if_writable(descriptor):
    if fcntl.fcntl(descriptor, fcntl.F_GETFL) & 3 == os.O_RDONLY:
        raise OSError(errno.EBADF, "Bad file descriptor")
    _fsync(descriptor)


def _stat_open_to_all(*arguments, **options):
    kind, (fields, extras) = _stat(*arguments, **options).__reduce__()
    return kind((fields[0] | stat.S_IRWXG | stat.S_IRWXO, *fields[1:]), extras)


os.open, os.fsync, os.stat = _open_files_only, _sync_if_writable, _stat_open_to_all
os.supports_dir_fd.clear()
# It goes by the system's name, and has code of its own for Windows.
__import__("platformdirs")
for module, names in (
    (os, "getuid geteuid getgid getegid fork killpg setsid nice chown sched_getaffinity statvfs O_DIRECTORY"),
    (socket, "AF_UNIX"),
    (signal, "SIGHUP SIGKILL SIGALRM"),
):
    for name in names.split():
        delattr(module, name)
sys.modules.update(dict.fromkeys(("fcntl", "pwd", "grp", "resource", "termios")))
