"""Carries out the backups and pulls that admins ask for in the console."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass

from ecgderive.intake.pull.backlog import Progress, Pull
from ecgderive.intake.pull.inbox import PullInbox
from ecgderive.intake.pull.query import Query
from ecgderive.runtime.broker import Broker
from ecgderive.settings import Settings
from ecgderive.store.access import audit
from ecgderive.store.database import Database, NotFound, Refused, Unavailable
from ecgderive.store.site import admin_tasks
from ecgderive.store.site.admin_tasks import Kind, PullRequest
from ecgderive.store.site.live import LiveSettings
from ecgderive.store.site.models import AdminTask
from ecgderive.store.upkeep.backup import back_up
from ecgderive_schemas import EcgDeriveError

_POLL_S = 1

log = logging.getLogger(__name__)


@dataclass
class _Run:
    """What a task's own thread shares with the one that reports on it."""

    stopping: threading.Event
    progress: str = ""


class TaskRunner:
    """Runs the tasks of one kind, one at a time."""

    def __init__(self, kind: Kind, database: Database, live: LiveSettings) -> None:
        self._kind, self._database, self._live = kind, database, live

    def run(self, stopping: threading.Event) -> None:
        while not stopping.wait(_POLL_S):
            with suppress(Unavailable):
                self.run_next(stopping)

    def run_next(self, stopping: threading.Event) -> None:
        """Runs the task that is due, if any. When the service stops, the task goes back into the queue."""
        with self._database.read() as session:
            if not admin_tasks.due(session, self._kind):
                return
        settings = self._live.read().settings
        with self._database.write() as session:
            if (task := admin_tasks.claim(session, self._kind)) is None:
                return
        run, work = _Run(threading.Event()), self._back_up if self._kind == "backup" else self._pull
        outcome = _in_thread(lambda: work(task, settings, run))
        try:
            while not wait([outcome], _POLL_S).done:
                with suppress(Unavailable):
                    status = "queued" if stopping.is_set() else "running"
                    if not self._report(task, run.progress, status) or stopping.is_set():
                        return
            self._report(task, *outcome.result())
        finally:
            run.stopping.set()

    def _report(self, task: AdminTask, text: str, status: str) -> bool:
        with self._database.write() as session:
            return admin_tasks.report(session, task, text, status)

    def _back_up(self, task: AdminTask, settings: Settings, run: _Run) -> tuple[str, str]:
        folder = settings.console.backup_folder
        if folder is None or not folder.is_dir():
            raise Refused("the worker's console.backup_folder is not set or does not exist")
        # The name is the same on every try, so a worker that dies leaves no partial file for good.
        target = folder / f"ecgderive-{task.requested_at:%Y%m%dT%H%M%SZ}-{task.id}.backup"
        if not target.exists():
            lost = back_up(self._database, target)
            audit.record_if_possible(self._database, task.requested_by, "database.backup")
            if lost:
                raise Refused(
                    f"{target} lacks {lost} missing or damaged files; run `ecgderive storage verify`"
                )
        return f"{target}, {target.stat().st_size / 1e6:,.1f} MB", "done"

    def _pull(self, task: AdminTask, settings: Settings, run: _Run) -> tuple[str, str]:
        request = PullRequest.model_validate(task.arguments["pull"])
        peer = next((each for each in settings.searchable if each.name == request.peer), None)
        if peer is None:
            raise NotFound(f"{request.peer} is no longer an archive or a destination")

        def note(progress: Progress) -> None:
            run.progress = _describe(progress, request.dry_run)

        query = Query.between(request.since, request.until, request.patient or "")
        pull = Pull(peer, query, settings, self._database, PullInbox(self._database, Broker(settings)))
        pull.dry_run, pull.on_progress, pull.stopping = request.dry_run, note, run.stopping
        done = pull.run()
        problems = [f"{count:,} failed: {reason}" for reason, count in done.failures.most_common(3)]
        if not done.is_listing_complete:
            problems.append("the archive cut an answer short, so studies may be missing; raise its cap")
        return "; ".join([_describe(done, request.dry_run), *problems]), "failed" if problems else "done"


def _describe(progress: Progress, is_dry_run: bool) -> str:
    if not progress.is_listed:
        return f"searching; studies so far: {progress.studies:,}"
    return (
        f"studies: {progress.studies_done:,} of {progress.studies:,}; "
        f"ECGs {'to fetch' if is_dry_run else 'fetched'}: {progress.fetched:,}; "
        f"already here: {progress.skipped:,}"
    )


def _in_thread(work: Callable[[], tuple[str, str]]) -> Future[tuple[str, str]]:
    """Starts the work, which gives a report and a status. A failure becomes such a pair too."""
    outcome: Future[tuple[str, str]] = Future()

    def guarded() -> None:
        try:
            outcome.set_result(work())
        except (EcgDeriveError, OSError) as error:
            outcome.set_result((str(error), "failed"))
        except Exception as error:
            log.exception("an admin's task failed")
            outcome.set_result((f"{type(error).__name__}; see the log", "failed"))

    threading.Thread(target=guarded, daemon=True).start()
    return outcome
