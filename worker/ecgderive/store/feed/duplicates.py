"""Handles jobs that have the same samples: copies of one ECG, and conflicts between two patients."""

from collections.abc import Iterable

from sqlalchemy import bindparam, select
from sqlalchemy.orm import Session

from ecgderive.store.database import flush_all_but
from ecgderive.store.feed import deliveries, history, identity, jobs, results, states
from ecgderive.store.models import Job, StoredAmendment

_SAME_SAMPLES = (
    select(Job)
    .where(Job.samples_digest == bindparam("digest"), Job.id != bindparam("id"))
    .execution_options(autoflush=False)
)


def with_same_samples(session: Session, job: Job) -> list[Job]:
    """Returns the other jobs that have a result of this recording, in the order of their arrival."""
    if job.is_test_signal or not job.samples_digest:
        return []
    flush_all_but(session, job)
    others = session.scalars(_SAME_SAMPLES, {"digest": job.samples_digest, "id": job.id})
    found = (each for each in others if each.state and not each.is_test_signal)
    return sorted(found, key=jobs.arrival)


def is_correction(session: Session, job: Job) -> bool:
    own = select(StoredAmendment.action).where(StoredAmendment.job_id == job.id)
    return "correct" in session.scalars(own).all()


def replace_copies(session: Session, job: Job, others: Iterable[Job]) -> Job | None:
    """Supersedes the current results of this ECG and patient, or returns one that should stay instead.

    A correction stays before any other copy, and else the later arrival does.
    """
    copies = [each for each in others if each.state == "current" and identity.of_same_person(job, each)]
    if not copies:
        return None
    best = max([job, *copies], key=lambda each: (is_correction(session, each), jobs.arrival(each)))
    for copy in copies:
        if copy is not best:
            replace_copy(session, copy, best)
    return None if best is job else best


def replace_copy(session: Session, copy: Job, by: Job) -> None:
    states.replace(session, copy, by, f"job {by.id} is the same ECG")


def rivals(job: Job, others: Iterable[Job]) -> list[Job]:
    """Returns those of the others that have a current result under another patient."""
    return [each for each in others if each.state == "current" and not identity.of_same_person(job, each)]


def hold_if_in_conflict(session: Session, job: Job, others: list[Job], *, is_confirmed: bool) -> bool:
    """Holds the job if its samples stand under another patient, or were withdrawn from this one.

    A correction or an admin may confirm that the withdrawn ECG is this patient's after all.
    """
    if standing := rivals(job, (each for each in others if each.conflicts_with is None)):
        other, why = standing[0], "has the same samples under another patient"
    elif not is_confirmed and (withdrawn := _withdrawn_by_others(session, job, others)):
        other, why = withdrawn, "has the same samples, and was withdrawn from this patient"
    else:
        return False
    if job.conflicts_with != other.id:
        history.note(session, other.id, "conflict", f"job {job.id} has the same samples, and is held")
    job.conflicts_with = other.id
    states.hold(session, job, f"job {other.id} {why}")
    return True


def hold_later_rivals(session: Session, job: Job, others: list[Job]) -> None:
    """Holds a rival that arrived after this job but was stored first, unless it has been sent already."""
    for rival in rivals(job, others):
        is_newcomer = jobs.arrival(rival) > jobs.arrival(job) and not is_correction(session, rival)
        if is_newcomer and not any(
            deliveries.has_left(session, each) for each in states.with_copies(session, rival)
        ):
            hold_if_in_conflict(session, rival, [job], is_confirmed=True)


def _withdrawn_by_others(session: Session, job: Job, others: list[Job]) -> Job | None:
    """Returns this patient's last copy of the ECG, if it was recalled by anyone but this job's sender."""
    own = [each for each in others if identity.of_same_person(job, each)]
    if not own or not all(states.is_recalled(session, each) for each in own):
        return None
    by = session.get(Job, own[-1].ended_by) if own[-1].ended_by else None
    return None if by and by.origin == job.origin else own[-1]


def review_conflicts(session: Session, changed: Iterable[Job]) -> None:
    """Releases what was held for a conflict with these jobs, if that conflict has now ended."""
    digests = {job.samples_digest for job in changed}
    held = select(Job).where(Job.conflicts_with.is_not(None), Job.samples_digest.in_(digests))
    for job in sorted(session.scalars(held), key=jobs.arrival):
        if job.state != "current":
            continue
        others = with_same_samples(session, job)
        if kept := replace_copies(session, job, others):
            replace_copy(session, job, kept)
        elif not hold_if_in_conflict(session, job, others, is_confirmed=is_correction(session, job)):
            history.note(session, job.id, "conflict ended")
            if results.latest(session, job).held:
                job.conflicts_with, job.state_reason = None, states.UNUSABLE
            else:
                states.release(session, job)
