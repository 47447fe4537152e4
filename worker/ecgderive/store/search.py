"""Finding jobs, newest first.

A filter that few jobs meet is read through its index, and those jobs are sorted. If many meet every
filter, the jobs are walked from the newest until the page is full. The choice is made here by counting,
because SQLite has no statistics and PostgreSQL's know nothing of a filter on another table's rows.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Annotated, Any, Literal

from pydantic import Field
from sqlalchemy import ColumnElement, Select, exists, func, select, true, union_all
from sqlalchemy.orm import InstrumentedAttribute, Session

from ecgderive.store import matrices
from ecgderive.store.forms import Id, Typed, Words
from ecgderive.store.models import Delivery, Job, StoredFlag, StoredResult
from ecgderive_schemas.quality import Grade

Status = Literal["queued", "running", "derived", "skipped", "rejected", "failed", "held", "undelivered"]
Day = Annotated[date, Field(ge=date(1971, 1, 1), le=date(9000, 1, 1))]

FEW = 10_000
_MOST_SUGGESTIONS = 200


class Search(Typed):
    patient: Words | None = Field(
        None, description="A whole patient id, or the start of a name, family first"
    )
    accession: Words | None = None
    since: Day | None = Field(None, description="The first day of receipt, in the server's time zone")
    until: Day | None = Field(None, description="The last day of receipt")
    source: Words | None = Field(None, description="The job's `sender`")
    station: Words | None = None
    status: Status | None = None
    grade: Grade | None = None
    flag: Words | None = Field(None, description="The code of a flag, such as `electrode_swap`")
    matrix: Words | None = Field(None, description="NAME@VERSION of a matrix that made the current result")
    max_id: Id | None = Field(None, description="Leaves out the jobs that came after this one")
    before: Id | None = Field(None, description="`next_before` of the previous page")

    def filters(self) -> dict[str, str]:
        given = self.model_dump(include=set(Search.model_fields) - {"before", "max_id"}, exclude_none=True)
        return {name: str(value) for name, value in given.items()}


@dataclass(frozen=True)
class _Filter:
    rows: Select[Any]
    """One for each job that meets it, from an index alone."""
    lookup: ColumnElement[bool]
    """The condition, in the form that finds its jobs."""
    test: ColumnElement[bool]
    """The same in the form that is quick to try on one job."""
    in_order: bool = False
    """Its index holds its jobs in the order of receipt."""


def name_key(name: str) -> str:
    """Without case, accents or punctuation: "MÜLLER^Zoë" and "muller, zoe" are one name."""
    bare = "".join(each for each in unicodedata.normalize("NFKD", name) if not unicodedata.combining(each))
    return " ".join(re.findall(r"[^\W_]+", re.sub("['’]", "", bare.casefold())))[:256]


def start_of(day: date) -> datetime:
    return datetime.combine(day, time()).astimezone()


def page(session: Session, search: Search, size: int) -> tuple[Sequence[Job], int | None]:
    """The jobs, and the `before` of the next page if there is one."""
    matching, are_few = _matching(session, search)
    # Unless it is made to finish the lookup first, a planner that sees a LIMIT would rather walk.
    found = matching.cte().prefix_with("MATERIALIZED") if are_few else matching.subquery()
    newest = select(found.c.id).order_by(found.c.received_at.desc(), found.c.id.desc()).limit(size + 1)
    ids = session.scalars(newest).all()
    by_id = {job.id: job for job in session.scalars(select(Job).where(Job.id.in_(ids[:size])))}
    return [by_id[each] for each in ids if each in by_id], ids[size - 1] if len(ids) > size else None


def count(session: Session, search: Search) -> int:
    return count_rows(session, _matching(session, search)[0])


def count_rows(session: Session, query: Select[*tuple[Any, ...]]) -> int:
    return session.scalars(select(func.count()).select_from(query.subquery())).one()


def newest_id(session: Session) -> int | None:
    return session.scalar(select(func.max(Job.id)))


def known_values(session: Session, column: InstrumentedAttribute[Any]) -> list[str]:
    """The senders or the stations, by hopping through the column's index."""
    seen = select(func.min(column).label("value")).where(column > "").cte(recursive=True)
    following = select(func.min(column)).where(column > seen.c.value).scalar_subquery()
    seen = seen.union_all(select(following).where(seen.c.value.is_not(None)))
    return [each for each in session.scalars(select(seen.c.value).limit(_MOST_SUGGESTIONS)) if each]


def _matching(session: Session, search: Search) -> tuple[Select[int, datetime], bool]:
    """The query, and whether it starts from a filter that few jobs meet."""
    filters, period = list(_filters(session, search)), _period(session, search)
    if period and filters:
        filters.append(_on_job(*period))
    sizes = [count_rows(session, each.rows.limit(FEW)) for each in filters]
    if are_few := min(sizes, default=FEW) < FEW:
        indexed = [filters.pop(sizes.index(min(sizes))).lookup]
    else:
        indexed = [*period, *[each.lookup for each in filters if each.in_order][:1]]
    tests = [each.test for each in filters] + ([Job.id <= search.max_id] if search.max_id else [])
    if session.get_bind().dialect.name == "sqlite":
        # This changes no answer, and keeps SQLite off the index of the condition.
        tests = [test.is_(true()) for test in tests]
    return select(Job.id, Job.received_at).where(*indexed, *tests), are_few


def _period(session: Session, search: Search) -> list[ColumnElement[bool]]:
    ends = [start_of(search.until + timedelta(days=1)) - timedelta.resolution] if search.until else []
    conditions = [Job.received_at >= start_of(search.since)] if search.since else []
    if search.before:
        # The job itself may have been erased since the previous page.
        nearest = select(Job.received_at).where(Job.id <= search.before).order_by(Job.id.desc()).limit(1)
        ends.append(at := session.scalar(nearest) or start_of(date(1971, 1, 1)))
        conditions.append((Job.received_at != at) | (Job.id < search.before))
    return [*conditions, Job.received_at <= min(ends)] if ends else conditions


def _filters(session: Session, search: Search) -> Iterator[_Filter]:
    """Those that are likely to be narrower come first."""
    if search.patient:
        yield _of_patient(search.patient)
    if search.accession:
        yield _on_job(Job.accession == search.accession)
    if search.status == "held":
        yield _on_job(Job.held == true(), in_order=True)
    elif search.status == "undelivered":
        yield _on_result(Delivery.result_id, Delivery.status == "pending")
    elif search.status:
        yield _on_job(Job.status == search.status)
    for column, value in (
        (Job.station, search.station),
        (Job.sender, search.source),
        (Job.grade, search.grade),
    ):
        if value:
            yield _on_job(column == value, in_order=True)
    if search.flag:
        yield _on_result(StoredFlag.result_id, StoredFlag.code == search.flag)
    if search.matrix:
        row = matrices.find(session, search.matrix)
        yield _on_result(StoredResult.id, getattr(StoredResult, f"{row.role}_matrix_id") == row.id)


def _on_job(*conditions: ColumnElement[bool], in_order: bool = False) -> _Filter:
    rows = select(Job.id).where(*conditions)
    assert rows.whereclause is not None
    return _Filter(rows, rows.whereclause, rows.whereclause, in_order)


def _on_result(result_id: InstrumentedAttribute[int], condition: ColumnElement[bool]) -> _Filter:
    rows = select(result_id).where(condition)
    first, last = (rows.order_by(order).limit(1).scalar_subquery() for order in (result_id, result_id.desc()))
    # The range spares most lookups where the filter was common once, as a retired matrix was.
    test = Job.result_id.between(first, last) & exists().where(result_id == Job.result_id, condition)
    return _Filter(rows, Job.result_id.in_(rows), test)


def _of_patient(text: str) -> _Filter:
    same_id = Job.patient_id == text
    if not (key := name_key(text)):
        return _on_job(same_id)
    same_start = Job.name_key.between(key, key + "\U0010ffff")
    either = union_all(select(Job.id).where(same_id), select(Job.id).where(same_start)).subquery()
    return _Filter(select(either.c.id), same_id | same_start, same_id | same_start)
