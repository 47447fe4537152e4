"""Finds out with one statement that nothing stored concerns a new ECG, as holds for nearly all."""

from sqlalchemy import bindparam, exists, or_, select
from sqlalchemy.orm import Session

from ecgderive.store.feed.identity import LONGEST_TEXT
from ecgderive.store.feed.matching import NAMING_COLUMNS
from ecgderive.store.models import Job, StoredAmendment, StoredPatientChange, StoredResult
from ecgderive_schemas import Ecg

# One condition for each lookup that `outcomes` otherwise makes.
_CONDITIONS = (
    StoredPatientChange.patient_id == bindparam("patient_id"),
    StoredResult.ecg_digest == bindparam("ecg_digest"),
    Job.samples_digest == bindparam("own_samples"),
    Job.ended_by == bindparam("id"),
    or_(*(getattr(StoredAmendment, name) == bindparam(name) for name in NAMING_COLUMNS)),
)
_ANY = select(or_(*(exists().where(each) for each in _CONDITIONS)))


def exist(session: Session, job: Job, ecg: Ecg) -> bool:
    """Returns whether an ADT message, a copy, a correction or a withdrawal may concern the described job."""
    values = {name: getattr(job, name) or None for name in ("id", *NAMING_COLUMNS)}
    values["patient_id"], values["ecg_digest"] = ecg.patient.id[:LONGEST_TEXT], ecg.digest
    values["own_samples"] = None if job.is_test_signal else job.samples_digest
    return bool(session.connection().scalar(_ANY, values))
