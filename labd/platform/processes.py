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


def apart(line: socket.socket | None = None) -> dict[str, Any]:
    """Return `Popen`'s options for a process that leads its own group, so that Ctrl-C does not reach it.

    It inherits `line`, under the same number.
    """
    inherited = [line.fileno()] if line else []
    if sys.platform == "win32":
        for handle in inherited:
            os.set_handle_inheritable(handle, True)
        startup = subprocess.STARTUPINFO(lpAttributeList={"handle_list": inherited})
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP, "startupinfo": startup}
    return {"start_new_session": True, "pass_fds": inherited}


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
    except (OSError, subprocess.TimeoutExpired):
        end_process_group(process.pid)
        process.wait()
