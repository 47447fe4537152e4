"""What a route can ask for: the service's parts, and who is calling."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Annotated, TypeVar

from fastapi import Depends, Path, Request

from ecgderive.intake.inbox import Inbox
from ecgderive.settings import Settings
from ecgderive.store.database import Database

T = TypeVar("T")


class Lane:
    """Runs work that needs much memory one piece at a time. Those who wait hold up no other request."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(max_workers=1)

    async def run(self, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work)


@dataclass(frozen=True)
class Parts:
    settings: Settings
    database: Database
    inbox: Inbox
    is_ready: Callable[[], bool]
    passwords: Lane = field(default_factory=Lane)
    signals: Lane = field(default_factory=Lane)
    intake: Lane = field(default_factory=Lane)


@dataclass(frozen=True)
class Caller:
    name: str
    is_admin: bool
    by_token: bool

    @property
    def actor(self) -> str:
        """As the audit log names the caller."""
        return f"{self.name} (token)" if self.by_token else self.name


async def _parts(request: Request) -> Parts:
    parts: Parts = request.app.state.parts
    return parts


async def _actor(request: Request) -> str:
    caller: Caller = request.state.caller
    return caller.actor


Service = Annotated[Parts, Depends(_parts)]
Actor = Annotated[str, Depends(_actor)]
RowId = Annotated[int, Path(ge=1, lt=2**63)]
