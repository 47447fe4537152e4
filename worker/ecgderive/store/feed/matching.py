"""Finds the results that a correction or withdrawal means.

Order numbers can be placeholders, and one order can have several ECGs. So all that match by UID, samples
or order number are gathered, and then narrowed by whatever else the message says.
"""

from collections.abc import Callable
from datetime import datetime

from sqlalchemy import ColumnElement, false, func, or_, select
from sqlalchemy.orm import Session

from ecgderive.store.feed import duplicates, identity, jobs, states, times
from ecgderive.store.models import Job, StoredAmendment, StoredObject, StoredResult
from ecgderive_schemas import Patient

_Test = Callable[[StoredAmendment, Job], bool]

NAMING_COLUMNS = ("sop_instance_uid", "samples_digest", *jobs.ORDER_NUMBERS)
"""The columns by which an amendment names a job."""


class Ambiguous(Exception):
    """An amendment fits the results of several patients equally well."""

    def __init__(self, fitting: list[Job]) -> None:
        self.fitting = fitting


def targets(session: Session, amendment: StoredAmendment) -> list[Job]:
    """Returns the jobs that the amendment means, those that are already recalled included."""
    found = [job for job in _matches(session, amendment) if _is_later_word(session, amendment, job)]
    same_recording = [job for job in found if has_same_samples(amendment, job) and not job.is_test_signal]
    if amendment.action == "correct" and same_recording:
        found = same_recording
    else:
        found = _narrowed(amendment, found)
        standing = [job for job in found if not states.is_recalled(session, job)]
        if not all(
            identity.of_same_person(standing[0], job) or names_patient(amendment, job) for job in standing
        ):
            raise Ambiguous(standing)
    return _with_related(session, amendment, found)


def _matches(session: Session, amendment: StoredAmendment) -> list[Job]:
    conditions = _equal_columns(Job, amendment)
    if amendment.sop_instance_uid:
        made = select(StoredResult.job_id).join(StoredObject)
        made = made.where(StoredObject.sop_instance_uid == amendment.sop_instance_uid)
        conditions.append(Job.id.in_(session.scalars(made).all()))
    query = select(Job).where(or_(false(), *conditions), Job.id != amendment.job_id).order_by(Job.id)
    return [job for job in session.scalars(query) if job.state and _fits(amendment, job)]


def _equal_columns(
    table: type[Job | StoredAmendment], given: Job | StoredAmendment
) -> list[ColumnElement[bool]]:
    return [getattr(table, name) == getattr(given, name) for name in NAMING_COLUMNS if getattr(given, name)]


def _fits(amendment: StoredAmendment, job: Job) -> bool:
    if amendment.sop_instance_uid or has_same_samples(amendment, job):
        return True
    # A withdrawal of other samples, recorded at another time, is of another ECG of the order.
    is_another = amendment.action == "withdraw" and amendment.samples_digest and job.samples_digest
    if is_another and amendment.acquired_at and job.acquired_at and not _has_same_time(amendment, job):
        return False
    return _has_same_order(amendment, job)


def _narrowed(amendment: StoredAmendment, found: list[Job]) -> list[Job]:
    """Keeps the jobs that pass each test in turn, and skips a test that none passes."""
    tests: list[_Test] = [has_same_samples, names_patient, _has_same_order, _has_same_time]
    if amendment.action != "withdraw":
        # The patient may be just what it corrects.
        tests.append(tests.pop(1))
    for test in tests:
        found = [job for job in found if test(amendment, job)] or found
    return found


def _with_related(session: Session, amendment: StoredAmendment, meant: list[Job]) -> list[Job]:
    """Adds the copies of those ECGs and, for a correction, whatever has corrected them before."""
    found = list(meant)
    for job in found:
        if not states.is_recalled(session, job):
            related = states.with_copies(session, job)
        elif amendment.action != "withdraw" and job.ended_by:
            related = [each for each in [session.get(Job, job.ended_by)] if each and each.state]
        else:
            related = []
        found += [
            each for each in related if each not in found and not _is_spared(session, amendment, each, meant)
        ]
    return found


def _is_spared(session: Session, amendment: StoredAmendment, related: Job, meant: list[Job]) -> bool:
    """Returns whether a related job stands: it is newer, or was sent again under another order."""
    if related.id == amendment.job_id or not _is_later_word(session, amendment, related):
        return True
    is_renumbered = related.origin == amendment.origin and _same_number(amendment, related) is False
    is_newest = all(jobs.arrival(related) > jobs.arrival(each) for each in meant)
    return amendment.action == "withdraw" and is_renumbered and is_newest


def amendments_of(session: Session, job: Job) -> list[StoredAmendment]:
    """Returns the amendments that mean this job, and were carried out before its result could be found."""
    table = StoredAmendment
    is_open = ~table.found | (table.arrived_at >= job.arrived_at)
    if issued_at := _issued_at(session, job):
        is_open |= table.issued_at > issued_at
    conditions = _equal_columns(table, job)
    if job.result_id:
        own = select(StoredObject.sop_instance_uid).where(StoredObject.result_id == job.result_id)
        conditions.append(table.sop_instance_uid.in_(session.scalars(own).all()))
    query = select(table).where(or_(false(), *conditions), is_open, table.job_id != job.id)
    meaning_it = []
    for amendment in session.scalars(query.order_by(table.arrived_at, table.id)).all():
        try:
            meaning_it += [amendment] if job in targets(session, amendment) else []
        except Ambiguous:
            continue
    return meaning_it


def _is_later_word(session: Session, amendment: StoredAmendment, job: Job) -> bool:
    """Returns whether the amendment overrules the job: by the sender's clock, or else by arrival."""
    issued_at = _issued_at(session, job) if job.origin == amendment.origin else None
    if issued_at and amendment.issued_at and issued_at != amendment.issued_at:
        return amendment.issued_at > issued_at
    if jobs.arrival(job) < (amendment.arrived_at, amendment.job_id):
        return True
    return not amendment.found and not duplicates.is_correction(session, job) and _is_original(amendment, job)


def _issued_at(session: Session, job: Job) -> datetime | None:
    """Returns when the job was issued, if it is a correction that says so."""
    own = (StoredAmendment.job_id == job.id) & (StoredAmendment.action == "correct")
    return session.scalar(select(func.max(StoredAmendment.issued_at)).where(own))


def _is_original(amendment: StoredAmendment, job: Job) -> bool:
    """Returns whether a job that arrived after the amendment is the ECG that this has been waiting for."""
    is_its_patient = names_patient(amendment, job) or not amendment.patient.get("id")
    if amendment.sop_instance_uid or (has_same_samples(amendment, job) and not job.is_test_signal):
        return is_its_patient or amendment.action == "correct"
    if job.acquired_at and job.acquired_at > amendment.recorded_before:
        return False
    if amendment.action == "withdraw":
        return is_its_patient
    return _has_same_order(amendment, job) and (is_its_patient or _has_same_time(amendment, job))


def has_same_samples(amendment: StoredAmendment, job: Job) -> bool:
    return amendment.samples_digest is not None and amendment.samples_digest == job.samples_digest


def names_patient(amendment: StoredAmendment, job: Job) -> bool:
    named = Patient.model_validate(amendment.patient)
    return bool(named.id) and any(identity.has_same_id(named, each) for each in identity.known_as(job))


def _has_same_time(amendment: StoredAmendment, job: Job) -> bool:
    return times.agree(amendment.acquired_at, job.acquired_at)


def _has_same_order(amendment: StoredAmendment, job: Job) -> bool:
    return amendment.origin == job.origin and bool(_same_number(amendment, job))


def _same_number(amendment: StoredAmendment, job: Job) -> bool | None:
    """Compares the most specific order number that both give. Returns None if they share none."""
    pairs = ((getattr(amendment, name), getattr(job, name)) for name in jobs.ORDER_NUMBERS)
    return next((bool(ours == theirs) for ours, theirs in pairs if ours and theirs), None)
