"""Sends one destination its results and withdrawals, in a thread of its own so that it holds up no other."""

import logging
import threading
import time
from collections.abc import Callable
from datetime import timedelta

from sqlalchemy.orm import Session

from ecgderive.delivery.sender import NotDelivered, Payload, Sender, carried_by
from ecgderive.settings.destinations import Destination
from ecgderive.store.blobs.stores import BytesLost
from ecgderive.store.database import Database, Unavailable, Unstorable
from ecgderive.store.feed import results, schedule, tries, withdrawals
from ecgderive.store.models import Delivery, StoredResult
from ecgderive.tasks.lease_renewer import LeaseRenewer
from ecgderive_plugins.writers.withdrawal import write_withdrawal
from ecgderive_schemas import OutputOptions, Study

_POLL_S = 0.5
_KEEP_OPEN_S = 2
"""How long a connection is kept for the next result. Some peers serve one association at a time."""

log = logging.getLogger(__name__)


class DeliveryThread:
    def __init__(
        self,
        destination: Destination,
        sender: Sender,
        database: Database,
        lease_renewer: LeaseRenewer,
        options: OutputOptions,
    ) -> None:
        self._destination, self._sender, self._options = destination, sender, options
        self._database, self._lease_renewer = database, lease_renewer
        self._woken = threading.Event()

    def wake(self) -> None:
        self._woken.set()

    def run(self, stopping: threading.Event) -> None:
        last_sent, fields = 0.0, {"destination": self._destination.name}
        while not stopping.is_set():
            was_woken = self._woken.is_set()
            self._woken.clear()
            try:
                if self.deliver_next(goes_on=lambda: not stopping.is_set(), is_likely=was_woken):
                    last_sent = time.monotonic()
            except Unavailable:
                log.debug("deliveries wait for storage", extra=fields)
            except Unstorable as error:
                log.error("a delivery cannot be recorded", extra={**fields, "error": str(error)})
            if time.monotonic() - last_sent > _KEEP_OPEN_S:
                self._sender.close()
            self._woken.wait(_POLL_S)
        self._sender.close()

    def deliver_next(self, goes_on: Callable[[], bool] = lambda: False, *, is_likely: bool = False) -> bool:
        """Tries one delivery, and more while `goes_on` says so. Returns whether any was due.

        Each is claimed only when its turn has come, so that a withdrawal can still stop the others.
        Unless one `is_likely`, it looks first, which takes no lock.
        """
        if not is_likely:
            with self._database.read() as session:
                if not schedule.any_due(session, self._destination):
                    return False
        with self._database.write() as session:
            delivery = schedule.claim(session, self._destination)
        was_due = delivery is not None
        while delivery:
            with self._lease_renewer.holding(delivery):
                delivery = self._deliver(delivery, goes_on)
        return was_due

    def _deliver(self, delivery: Delivery, goes_on: Callable[[], bool]) -> Delivery | None:
        """Returns the next delivery, which is claimed in the transaction that records this one."""
        began, attempt = time.monotonic(), tries.Try(remaining=list(delivery.remaining))
        fields: dict[str, object] = {"destination": self._destination.name, "kind": delivery.kind}
        try:
            with self._database.read() as session:
                if (names := results.job_and_key(session, delivery.result_id)) is None:
                    return None
                fields["job"], payload = names[0], self._payload(session, names[1], delivery)
            attempt.remaining = [file.name for file in payload.files]
            for name in self._sender.send(payload):
                attempt.remaining.remove(name)
                attempt.taken.append(name)
        except Unavailable:
            self._lease_renewer.commit(lambda session: tries.give_back(session, delivery), patience_s=0)
            raise
        except NotDelivered as error:
            attempt.error, attempt.reachable, attempt.in_doubt = str(error), error.reachable, error.in_doubt
        except Exception as error:
            log.exception("the sender failed", extra=fields)
            attempt.error, attempt.in_doubt = f"{type(error).__name__} while sending; see the log", True
            self._sender.close()
        attempt.took = timedelta(seconds=time.monotonic() - began)
        if attempt.error:
            log.warning("not delivered; it will be tried again", extra={**fields, "error": attempt.error})

        def record(session: Session) -> Delivery | None:
            tries.record(session, delivery, self._destination, attempt)
            session.flush()
            return schedule.claim(session, self._destination) if goes_on() else None

        following = self._lease_renewer.commit(record)
        if not attempt.error:
            log.info("delivered", extra=fields)
        return following

    def _payload(self, session: Session, key: str, delivery: Delivery) -> Payload:
        if delivery.kind == "withdrawal":
            withdrawal = withdrawals.for_destination(
                session, session.get_one(StoredResult, delivery.result_id), delivery
            )
            files = carried_by(self._destination, write_withdrawal(withdrawal, self._options))
            files = [file for file in files if file.name in delivery.remaining] or files
            return Payload(key, withdrawal.result, withdrawal.study, files, withdrawal=withdrawal)
        try:
            files = results.files(session, delivery.result_id, delivery.remaining)
        except BytesLost as error:
            raise NotDelivered(str(error), reachable=True) from None
        if len(files) != len(delivery.remaining):
            raise NotDelivered("some of the result's files are missing from the database", reachable=True)
        if getattr(self._sender, "needs_only_files", False):
            return Payload(key, None, None, files)
        row = session.get_one(StoredResult, delivery.result_id)
        return Payload(key, results.load(row), Study.model_validate(row.study), files)
