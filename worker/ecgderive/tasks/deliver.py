"""The task `ecgderive.deliver`, which wakes a destination's courier. The sweep shares its process."""

import logging
import os
import threading
import time
from collections.abc import Callable

from ecgderive.broker import DELIVER, Broker, celery_app
from ecgderive.delivery import sender_for
from ecgderive.delivery.courier import Courier
from ecgderive.keeper import Keeper
from ecgderive.service.link import Link
from ecgderive.settings import Settings
from ecgderive.store.database import Database
from ecgderive.tasks import sweep
from ecgderive.tasks.worker import work

_GRACE_S = 3

log = logging.getLogger(__name__)


def _vital_thread(loop: Callable[[threading.Event], None], stopping: threading.Event) -> threading.Thread:
    """If it fails the process ends, and the supervisor starts a whole one."""

    def guarded() -> None:
        try:
            loop(stopping)
        except Exception:
            log.exception("a thread failed")
            os._exit(1)

    thread = threading.Thread(target=guarded, daemon=True)
    thread.start()
    return thread


def run(settings: Settings, link: Link) -> None:
    app, database, broker = celery_app(settings), Database(settings), Broker(settings)
    keeper = Keeper(database)
    keeper.start("delivering")
    couriers = {
        each.name: Courier(each.name, sender_for(each, settings), database, keeper)
        for each in settings.destinations
    }

    def deliver(destination: str) -> None:
        if destination in couriers:
            couriers[destination].wake()

    app.task(deliver, name=DELIVER)
    _vital_thread(lambda stopping: sweep.wake_due_jobs(database, broker, stopping), link.stopping)
    _vital_thread(
        lambda stopping: sweep.purge_old_data(database, settings.retention, stopping), link.stopping
    )
    threads = [_vital_thread(courier.run, link.stopping) for courier in couriers.values()]
    work(app, "delivering", [DELIVER], link, pool_cls="solo", prefetch_multiplier=0)
    link.stopping.set()
    deadline = time.monotonic() + _GRACE_S
    for thread in threads:
        thread.join(max(deadline - time.monotonic(), 0))
