"""The `deriving` process: runs the tasks `ecgderive.ingest` and `ecgderive.derive` in a pool."""

import base64
import json
import logging
import time
from dataclasses import dataclass
from functools import cache
from multiprocessing.sharedctypes import RawValue

from billiard.process import current_process
from celery import Celery, signals
from celery.exceptions import Reject

from ecgderive import pipeline
from ecgderive.intake.inbox import Inbox
from ecgderive.intake.pull.inbox import PullInbox
from ecgderive.intake.pull.previous import PreviousEcgs
from ecgderive.runtime.broker import DELIVER, DERIVE, INGEST, INGEST_QUEUE, Broker, celery_app
from ecgderive.runtime.cores import cores
from ecgderive.runtime.memory import tune_for_deriving
from ecgderive.runtime.supervisor_pipe import SupervisorPipe
from ecgderive.settings import Settings
from ecgderive.store.database import Database, Unavailable, Unstorable
from ecgderive.tasks.job_runner import JobRunner
from ecgderive.tasks.worker import work
from ecgderive_plugins import registry

log = logging.getLogger(__name__)

# A pool process that a very long recording has left larger than this is replaced.
_LARGEST_PROCESS_KB = 240_000
_TURN_S, _SHORT_TURN_S = 1.5, 0.3
"""How long one task keeps a process: less once any `ecgderive.ingest` has come, as those wait for its end."""
_UNSTORABLE_QUEUE = "ecgderive.unstorable"
"""Keeps what the database refuses for good. No worker reads it."""
_FROM_URL_SAFE = bytes.maketrans(b"-_", b"+/")


@dataclass(frozen=True)
class _Resources:
    broker: Broker
    inbox: Inbox
    job_runner: JobRunner


def _decoded(payload: object) -> bytes:
    """Decodes base64. Anything else is kept as it came, so that it too ends as a job with a reason."""
    if not isinstance(payload, bytes):
        text = payload if isinstance(payload, str) else json.dumps(payload, default=str)
        payload = text.encode(errors="replace")
    try:
        return base64.b64decode(b"".join(payload.translate(_FROM_URL_SAFE).split()), validate=True)
    except ValueError:
        return payload


def store_or_leave_in_broker(app: Celery, inbox: Inbox, payload: object, source: object) -> None:
    """Commits the payload of an `ecgderive.ingest` task, or sees that the broker keeps it."""
    try:
        inbox.admit(_decoded(payload), "celery", str(source))
    except Unavailable as error:
        if not isinstance(error.__cause__, Unstorable):
            time.sleep(1)
            raise Reject(requeue=True) from None
        app.send_task(INGEST, kwargs={"payload": payload, "source": source}, queue=_UNSTORABLE_QUEUE)
        log.error("a message is left in the broker, unstored", extra={"queue": _UNSTORABLE_QUEUE})


def run(settings: Settings, pipe: SupervisorPipe) -> None:
    app, turn_s = celery_app(settings), RawValue("d", _TURN_S)

    @cache
    def resources() -> _Resources:
        """Returns this pool process's own connections and threads, which would not survive a fork."""
        database, broker = Database(settings, is_for_the_feed=True), Broker(settings)
        inbox = PullInbox(database, broker)
        wanted = any(each.fetch_previous for each in settings.searchable)
        fetch_previous = PreviousEcgs(settings, database, inbox).fetch if wanted else None
        job_runner = JobRunner(settings, database, fetch_previous, enforce_time_limit=True)
        job_runner.lease_renewer.start(f"deriving-{current_process().index}")
        return _Resources(broker, inbox, job_runner)

    def ingest(payload: object = None, source: object = "", **_others: object) -> None:
        turn_s.value = _SHORT_TURN_S
        store_or_leave_in_broker(app, resources().inbox, payload, source)

    def derive(job_id: int | None) -> None:
        """Works off the jobs that are due, for one turn."""
        broker, job_runner, end = resources().broker, resources().job_runner, time.monotonic() + turn_s.value
        try:
            destinations = job_runner.run(job_id, lambda: time.monotonic() < end)
        except Unavailable as error:
            log.debug("jobs wait for the database", extra={"error": str(error)})
            return
        if time.monotonic() >= end:
            # The feed is busy, and so each destination's thread looks for more by itself.
            broker.wake(DERIVE, None)
        else:
            for destination in destinations:
                broker.wake(DELIVER, destination)

    # Until `ingest` has committed, the broker holds the only copy.
    app.task(
        ingest, name=INGEST, acks_late=True, reject_on_worker_lost=True, acks_on_failure_or_timeout=False
    )
    app.task(derive, name=DERIVE)
    signals.worker_process_init.connect(lambda **_: resources() and None, weak=False)
    # Loaded before the fork, these are shared by the pool and cost the first ECG nothing.
    list(registry.readers())
    for name in set(pipeline.DEFAULT_OBJECTS).union(*(each.objects or () for each in settings.destinations)):
        registry.writer(name)
    tune_for_deriving()
    work(
        app,
        "deriving",
        [INGEST_QUEUE, DERIVE],
        pipe,
        pool_cls="prefork",
        concurrency=settings.worker.processes or min(max(cores(), 2), 8),
        prefetch_multiplier=1,
        max_memory_per_child=_LARGEST_PROCESS_KB,
    )
