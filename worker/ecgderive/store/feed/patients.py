"""Applies ADT merges and updates to the stored patients.

A job's patient is always worked out afresh, from the one that its message names and the changes in the
order of their arrival. So it does not matter which message a worker happens to finish first.
"""

from collections.abc import Iterable
from datetime import datetime

from sqlalchemy import bindparam, delete, select, update
from sqlalchemy.orm import Session

from ecgderive.store.access import audit
from ecgderive.store.feed import history, identity
from ecgderive.store.feed.identity import LONGEST_TEXT
from ecgderive.store.models import Job, StoredPatientChange, StoredResult
from ecgderive_schemas import Patient
from ecgderive_schemas.notices import PatientChange

_DEMOGRAPHICS = ("name", "birth_date", "sex")

_CHANGES = (
    select(StoredPatientChange)
    .where(StoredPatientChange.patient_id == bindparam("id"))
    .execution_options(autoflush=False)
)


def file_under(session: Session, job: Job, patient: Patient, *, may_have_changed: bool = True) -> None:
    """Files the job under the patient that its message names, or whoever that has become."""
    job.patient_as_sent = patient.model_dump(mode="json", exclude_defaults=True)
    known, last_change = (
        _after_changes(session, patient, job.arrived_at) if may_have_changed else (patient, None)
    )
    if _refile(session, job, known) and last_change and last_change.job_id != job.id:
        _report(session, last_change, [job])


def apply(session: Session, job: Job, changes: Iterable[PatientChange]) -> list[Job]:
    """Stores the changes that an ADT message declares, and returns the ECGs whose patient they change."""
    session.execute(delete(StoredPatientChange).where(StoredPatientChange.job_id == job.id))
    changed: list[Job] = []
    for change in changes:
        old, new = change.merged or change.patient, change.patient
        row = StoredPatientChange(
            job_id=job.id,
            arrived_at=job.arrived_at,
            patient_id=old.id[:LONGEST_TEXT],
            new_patient_id=new.id[:LONGEST_TEXT],
            old=old.model_dump(mode="json", exclude_defaults=True),
            new=new.model_dump(mode="json", exclude_defaults=True),
        )
        session.add(row)
        concerned = select(Job).where(Job.patient_id.in_(with_later_ids(session, old.id))).order_by(Job.id)
        refiled = [each for each in session.scalars(concerned).all() if _follow_changes(session, each)]
        with_result = [each for each in refiled if each.result_id]
        if with_result or change.merged:
            _report(session, row, with_result)
        changed += with_result
    return changed


def with_later_ids(session: Session, *patient_ids: str) -> set[str]:
    """Returns the ids, and each that they were merged into, whatever their issuers."""
    found = newest = {each[:LONGEST_TEXT] for each in patient_ids}
    while newest:
        later = select(StoredPatientChange.new_patient_id).where(StoredPatientChange.patient_id.in_(newest))
        newest = set(session.scalars(later.distinct())) - found
        found = found | newest
    return found


def _follow_changes(session: Session, job: Job) -> bool:
    sent = identity.as_sent(job)
    job.patient_as_sent = sent.model_dump(mode="json", exclude_defaults=True)
    return _refile(session, job, known_now(session, sent, job.arrived_at))


def known_now(session: Session, patient: Patient, named_at: datetime) -> Patient:
    """Returns the patient after all merges, and after the updates that arrived since `named_at`."""
    return _after_changes(session, patient, named_at)[0]


def _after_changes(
    session: Session, patient: Patient, named_at: datetime
) -> tuple[Patient, StoredPatientChange | None]:
    """Returns the patient as known now, and the last change that led there."""
    last = None
    if session.new:
        session.flush()
    while patient.id:
        for change in sorted(session.scalars(_CHANGES, {"id": patient.id[:LONGEST_TEXT]}), key=_order):
            old, new = Patient.model_validate(change.old), Patient.model_validate(change.new)
            is_due = (old != new or change.arrived_at > named_at) and not (
                last and _order(change) <= _order(last)
            )
            if is_due and _applies(patient, old, new):
                patient, last = _changed(patient, old, new), change
                if old != new:
                    break
        else:
            break
    return patient, last


def _order(change: StoredPatientChange) -> tuple[datetime, int, int]:
    return change.arrived_at, change.job_id, change.id


def _applies(patient: Patient, old: Patient, new: Patient) -> bool:
    """Returns whether a change is about this patient.

    Carts often leave out the issuer that ADT messages give. The name or birth date must then agree too.
    """
    if not identity.has_same_id(patient, old):
        return False
    has_same_birth_date = patient.birth_date is not None and patient.birth_date == new.birth_date
    has_same_name = identity.has_same_name(patient, old) or identity.has_same_name(patient, new)
    is_confirmed = not patient.issuer and (has_same_birth_date or has_same_name)
    return patient.issuer in (old.issuer, old.issuer or new.issuer) or is_confirmed


def _changed(patient: Patient, old: Patient, new: Patient) -> Patient:
    demographics = {name: getattr(new, name) or getattr(patient, name) for name in _DEMOGRAPHICS}
    # Within one issuer, the id keeps the form in which the cart gives it, as its next ECG will.
    base = patient if old.issuer in ("", new.issuer) else new
    return base.model_copy(update={"id": new.id, **demographics})


def _refile(session: Session, job: Job, known: Patient) -> bool:
    """Sets the columns that searches use. Returns whether ADT messages have changed them anew."""
    before = job.patient
    is_as_sent = known == identity.as_sent(job)
    job.patient = None if is_as_sent else known.model_dump(mode="json", exclude_defaults=True)
    job.patient_id, job.issuer, job.patient_name = (
        each[:LONGEST_TEXT] for each in (known.id, known.issuer, known.name)
    )
    job.name_key = identity.name_key(job.patient_name)
    if job.result_id:
        results = update(StoredResult).where(StoredResult.job_id == job.id)
        session.execute(results.values(patient_id=job.patient_id, issuer=job.issuer))
    return job.patient != before


def _report(session: Session, change: StoredPatientChange, jobs: list[Job]) -> None:
    action, event = ("update", "patient updated") if change.old == change.new else ("merge", "patient merged")
    for job in jobs:
        history.note(session, job.id, event, f"by job {change.job_id}")
    subject = f"{'job' if len(jobs) == 1 else 'jobs'} {' '.join(str(job.id) for job in jobs)}" if jobs else ""
    audit.record(session, f"job {change.job_id}", f"patient.{action}", subject)
