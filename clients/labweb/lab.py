"""Calls to the daemon from the web server's event loop."""

import queue
from collections.abc import Callable
from typing import TypeVar

import anyio

from labctl import Client

T = TypeVar("T")
# Each open page keeps one call waiting for news, and those must leave room for the others.
_MOST_AT_ONCE = 500


class Lab:
    """Connections to one daemon. Each call has a thread and a connection to itself."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._idle: queue.SimpleQueue[Client] = queue.SimpleQueue()
        self._limiter = anyio.CapacityLimiter(_MOST_AT_ONCE)

    async def as_user(self, token: str, action: Callable[[Client], T]) -> T:
        """Run an action with a client that acts as the token's user. The server's own rights are never used."""

        def run() -> T:
            try:
                client = self._idle.get_nowait()
            except queue.Empty:
                client = Client(self._address, patience_s=2, remedies={})
            client.act_as(token)
            try:
                return action(client)
            finally:
                self._idle.put(client)

        return await anyio.to_thread.run_sync(run, abandon_on_cancel=True, limiter=self._limiter)
