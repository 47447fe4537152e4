"""Works out what a new result replaces, and its revision. Both go into its objects and their UIDs."""

from dataclasses import dataclass

from sqlalchemy import bindparam, func, select
from sqlalchemy.orm import Session

from ecgderive.store.database import flush_all_but
from ecgderive.store.feed import identity, results
from ecgderive.store.models import Delivery, Job, StoredResult
from ecgderive_schemas import Result
from ecgderive_schemas.result import Reference

_ENDED_BY = select(Job).where(Job.ended_by == bindparam("id")).execution_options(autoflush=False)


@dataclass(frozen=True)
class Lineage:
    replaces: tuple[Reference, ...] = ()
    revision: int = 0

    @classmethod
    def stated_by(cls, result: Result) -> "Lineage":
        return cls(result.replaces, result.revision)

    def stamp(self, result: Result) -> Result:
        return result.model_copy(update={"replaces": self.replaces, "revision": self.revision})


def of_next_result(session: Session, job: Job, ecg_digest: str) -> Lineage:
    """Returns the lineage of the result that the job is about to store."""
    flush_all_but(session, job)
    ended = session.scalars(_ENDED_BY, {"id": job.id}).all()
    replaced, revisions = set(), [0]
    for each in [job, *ended] if job.result_id else ended:
        row = results.latest(session, each)
        revisions.append(_revision(row) + (row.withdrawal is not None))
        # Nothing in one patient's study may point into another's.
        if row.withdrawal != "wrong_patient" and (each is job or identity.of_same_person(job, each)):
            replaced |= {row.id, _last_sent(session, each) or row.id}
    # The same object with only another order number would otherwise repeat the first one's UIDs.
    others = results.of_same_ecg(session, job, ecg_digest) if job.result_id is None else []
    revisions += [_revision(row) + 1 for row in others]
    references = (each for row_id in sorted(replaced) for each in results.objects(session, row_id).values())
    return Lineage(tuple(dict.fromkeys(references)), max(revisions))


def _revision(row: StoredResult) -> int:
    return int(row.document.get("revision", 0))


def _last_sent(session: Session, job: Job) -> int | None:
    """Returns the job's latest result that a destination has. Later ones may never have left."""
    sent = select(func.max(StoredResult.id)).join(Delivery).where(StoredResult.job_id == job.id)
    return session.scalar(sent.where(Delivery.reached))
