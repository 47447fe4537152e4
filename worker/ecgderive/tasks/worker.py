"""Runs a Celery worker in this process."""

import logging
import os
import socket
import sys
from typing import Any

from celery import Celery, signals
from celery.worker.consumer import Consumer
from celery.worker.state import maybe_shutdown

from ecgderive.service.link import Link

log = logging.getLogger(__name__)


class _Consumer(Consumer):  # type: ignore[misc]
    def ensure_connected(self, conn: Any) -> Any:
        """Every second. Celery's own pause grows to over 30 s, which work would wait after an outage."""

        def report(error: Exception, pause_s: float) -> None:
            if pause_s == 0:
                log.warning("waiting for the broker", extra={"error": type(error).__name__})

        return conn.ensure_connection(
            report,
            max_retries=None,
            interval_start=0,
            interval_step=1,
            interval_max=1,
            callback=maybe_shutdown,
        )


def work(app: Celery, name: str, queues: list[str], link: Link, **options: Any) -> None:
    """Until SIGTERM."""
    # A receiver of this signal, whatever it does, keeps Celery's hands off our logging.
    signals.setup_logging.connect(lambda **_: None, weak=False)
    signals.worker_ready.connect(lambda **_: link.ready(), weak=False)
    # Celery announces its shutdown on standard output, in the midst of our structured lines.
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    if link.stopping.is_set():
        return
    app.Worker(
        hostname=f"ecgderive-{name}@{socket.gethostname()}",
        queues=queues,
        consumer_cls=_Consumer,
        quiet=True,
        redirect_stdouts=False,
        without_gossip=True,
        without_heartbeat=True,
        without_mingle=True,
        **options,
    ).start()
