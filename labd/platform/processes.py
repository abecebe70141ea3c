"""Starts and ends processes together with all that they start, and names the signals that stop one."""

import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from typing import Any

STOP_SIGNALS = tuple(getattr(signal, name) for name in ("SIGTERM", "SIGINT", "SIGBREAK") if hasattr(signal, name))
HANG_UP = getattr(signal, "SIGHUP", None)
"""It asks a daemon to reload, and tells any other program that its terminal has closed. Windows has none."""
_STOPPING_LIMIT_S = 20.0


def apart() -> dict[str, Any]:
    """Return `Popen`'s options for a process that leads its own group, so that Ctrl-C does not reach it."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def start_python(arguments: list[str], environment: dict[str, str]) -> tuple["subprocess.Popen[bytes]", socket.socket]:
    """Start an interpreter `apart`, and return it with a socket whose other end is its `line_to_parent`."""
    line, theirs = socket.socketpair()
    with theirs:
        if sys.platform == "win32":
            # A socket is shared with one process by its id, and a virtual environment's python.exe only starts
            # another. So the real one is started, as multiprocessing does it.
            command = [sys._base_executable, *arguments]
            environment = environment | {"__PYVENV_LAUNCHER__": sys.executable}
            process = subprocess.Popen(command, stdin=subprocess.PIPE, env=environment, **apart())
            with process.stdin:
                process.stdin.write(theirs.share(process.pid))
        else:
            command = [sys.executable, *arguments, str(theirs.fileno())]
            process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, env=environment, pass_fds=[theirs.fileno()], **apart()
            )
    return process, line


def line_to_parent() -> socket.socket:
    if sys.platform == "win32":
        line = socket.fromshare(sys.stdin.buffer.read())
    else:
        line = socket.socket(fileno=int(sys.argv[-1]))
    line.set_inheritable(False)
    return line


def end_process_group(leader_pid: int) -> None:
    """Kill a process that was started `apart`, and all that it has started. It may be the calling one."""
    if sys.platform == "win32":
        import psutil

        with suppress(psutil.Error):
            leader = psutil.Process(leader_pid)
            for process in (*leader.children(recursive=True), leader):
                with suppress(psutil.Error):
                    process.kill()
    else:
        # macOS refuses to signal a group that holds only zombies.
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(leader_pid, signal.SIGKILL)


def stop_gently(process: "subprocess.Popen[bytes]") -> None:
    """Ask a process that was started `apart` to stop, and wait for it. One that does not is killed."""
    try:
        if sys.platform == "win32":
            process.send_signal(signal.CTRL_BREAK_EVENT)
        else:
            process.terminate()
        process.wait(_STOPPING_LIMIT_S)
    # With no console to send the event through, Python 3.11 raises a SystemError.
    except (OSError, SystemError, subprocess.TimeoutExpired):
        end_process_group(process.pid)
        process.wait()
