"""Runs a Celery worker in this process."""

import os
import socket
import sys
from typing import Any

from celery import Celery, signals

from ecgderive.service.link import Link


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
        quiet=True,
        redirect_stdouts=False,
        without_gossip=True,
        without_heartbeat=True,
        without_mingle=True,
        **options,
    ).start()
