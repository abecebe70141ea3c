"""Stands in for a program, and has a copy of the loaded process run it: relay.py SOCKET PROGRAM ARGUMENT...

It runs under `python -S` and loads next to nothing. See `forking`.
"""

import _signal
import _socket
import marshal
import os
import sys

line = _socket.socket(_socket.AF_UNIX)
line.connect(sys.argv[1])
streams = [f"/proc/{os.getpid()}/fd/{number}" for number in range(3)]
line.sendall(marshal.dumps((sys.argv[2:], streams, dict(os.environ), os.getcwd())))  # noqa: PTH109
with open(line.fileno(), closefd=False) as replies:
    copy = int(replies.readline())
    _signal.signal(_signal.SIGTERM, lambda number, _: os.kill(copy, number))
    sys.exit(int(replies.readline() or 1))
