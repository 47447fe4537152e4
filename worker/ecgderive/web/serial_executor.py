"""Runs the web process's large computations one at a time, which keeps it small."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")


class SerialExecutor:
    """Runs functions one at a time, in a thread of its own."""

    def __init__(self, after_each: Callable[[], None] = lambda: None) -> None:
        self._thread, self._after_each = ThreadPoolExecutor(max_workers=1), after_each

    async def run(self, work: Callable[[], T]) -> T:
        """Returns the work's result. Waiting holds up no other request."""
        return await asyncio.wrap_future(self._thread.submit(self._do, work))

    def call(self, work: Callable[[], T]) -> T:
        """The same for a route that is not async."""
        return self._thread.submit(self._do, work).result()

    def _do(self, work: Callable[[], T]) -> T:
        try:
            return work()
        finally:
            self._after_each()
