"""The tables of the feed. docs/database.md describes them for those who query them."""

from datetime import datetime
from typing import Any

from sqlalchemy import DateTime, ForeignKey, Index, Text, UniqueConstraint, text
from sqlalchemy.orm import Mapped, mapped_column

from ecgderive.store.columns import Base, Key, now

# Without this SQLite would give the id of an erased last row to the next one.
_NEVER_REUSE_IDS = {"sqlite_autoincrement": True}
# Only in this order are the texts with a given start one range of an index.
_IN_BYTE_ORDER = Text().with_variant(Text(collation="C"), "postgresql")


def _part_of(parent: str) -> ForeignKey:
    return ForeignKey(f"{parent}.id", ondelete="CASCADE")


class Job(Base):
    """One message, however often it was sent."""

    __tablename__ = "jobs"
    __table_args__ = (
        Index(None, "patient_id", "issuer"),
        Index(None, "status", "id"),
        Index(None, "sender", "received_at"),
        Index(None, "station", "received_at"),
        Index(None, "grade", "received_at"),
        Index("ix_jobs_held", "received_at", sqlite_where=text("held = 1"), postgresql_where=text("held")),
        _NEVER_REUSE_IDS,
    )

    id: Mapped[Key]
    fingerprint: Mapped[str] = mapped_column(unique=True)
    channel: Mapped[str]
    """dicom, hl7, folder, http or celery."""
    sender: Mapped[str]
    """The calling AE title, the HL7 application and facility, or the name that the caller gave."""
    received_at: Mapped[datetime] = mapped_column(index=True)
    status: Mapped[str]
    """queued, running, derived, skipped, rejected, or failed: set aside after too many tries."""
    reason: Mapped[str | None]
    attempts: Mapped[int] = mapped_column(default=0)
    due_at: Mapped[datetime | None] = mapped_column(index=True)
    """When a worker may take it: for a running job the end of its lease, and None once it has ended."""
    claim: Mapped[str | None]
    finished_at: Mapped[datetime | None]
    patient_id: Mapped[str | None]
    issuer: Mapped[str | None]
    patient_name: Mapped[str | None]
    name_key: Mapped[str | None] = mapped_column(_IN_BYTE_ORDER, index=True)
    """The name as searches compare it."""
    accession: Mapped[str | None] = mapped_column(index=True)
    station: Mapped[str | None]
    acquired_at: Mapped[datetime | None] = mapped_column(DateTime)
    """Local time, with no zone: most carts give none."""
    result_id: Mapped[int | None] = mapped_column(index=True)
    """The current one of its results. `grade` and `held` are that result's."""
    grade: Mapped[str | None]
    held: Mapped[bool] = mapped_column(default=False)


class SourceBytes(Base):
    __tablename__ = "sources"

    job_id: Mapped[Key] = mapped_column(_part_of("jobs"))
    # The blob stands last, so that SQLite reads the other columns without walking through it.
    content: Mapped[bytes]


class Event(Base):
    """A step in a job's history."""

    __tablename__ = "events"

    id: Mapped[Key]
    job_id: Mapped[int] = mapped_column(_part_of("jobs"), index=True)
    at: Mapped[datetime] = mapped_column(default=now)
    kind: Mapped[str]
    detail: Mapped[str] = mapped_column(default="")


class MatrixVersion(Base):
    """Never changed and never deleted."""

    __tablename__ = "matrices"
    __table_args__ = (UniqueConstraint("name", "version"),)

    id: Mapped[Key]
    name: Mapped[str]
    version: Mapped[int]
    role: Mapped[str]
    created_at: Mapped[datetime] = mapped_column(default=now)
    created_by: Mapped[str]
    document: Mapped[dict[str, Any]]


class Activation(Base):
    """For each role, the newest one that was not rolled back is in force."""

    __tablename__ = "activations"

    id: Mapped[Key]
    role: Mapped[str]
    matrix_id: Mapped[int] = mapped_column(ForeignKey("matrices.id"))
    at: Mapped[datetime] = mapped_column(default=now)
    by: Mapped[str]
    override: Mapped[str | None]
    rolled_back: Mapped[bool] = mapped_column(default=False)


class Rule(Base):
    """Matrices for the ECGs that meet all its conditions. None is any value, or the active matrix."""

    __tablename__ = "rules"
    __table_args__ = (_NEVER_REUSE_IDS,)

    id: Mapped[Key]
    position: Mapped[int]
    calling_ae_title: Mapped[str | None]
    hl7_application: Mapped[str | None]
    hl7_facility: Mapped[str | None]
    station: Mapped[str | None]
    placement: Mapped[str | None]
    vcg_matrix_id: Mapped[int | None] = mapped_column(ForeignKey("matrices.id"))
    extra_matrix_id: Mapped[int | None] = mapped_column(ForeignKey("matrices.id"))
    ecg_matrix_id: Mapped[int | None] = mapped_column(ForeignKey("matrices.id"))


class StoredResult(Base):
    __tablename__ = "results"
    __table_args__ = (Index(None, "patient_id", "issuer", "acquired_at"), _NEVER_REUSE_IDS)

    id: Mapped[Key]
    job_id: Mapped[int] = mapped_column(_part_of("jobs"), index=True)
    key: Mapped[str] = mapped_column(unique=True)
    """Of the ECG, the matrices and the output version, like the UIDs of its objects."""
    ecg_digest: Mapped[str] = mapped_column(index=True)
    created_at: Mapped[datetime] = mapped_column(default=now)
    patient_id: Mapped[str]
    issuer: Mapped[str]
    accession: Mapped[str]
    acquired_at: Mapped[datetime | None] = mapped_column(DateTime)
    vcg_matrix_id: Mapped[int] = mapped_column(ForeignKey("matrices.id"), index=True)
    extra_matrix_id: Mapped[int] = mapped_column(ForeignKey("matrices.id"), index=True)
    ecg_matrix_id: Mapped[int | None] = mapped_column(ForeignKey("matrices.id"), index=True)
    grade: Mapped[str]
    held: Mapped[bool]
    r2_ecg: Mapped[float | None]
    heart_rate_bpm: Mapped[float | None]
    pr_ms: Mapped[float | None]
    qrs_ms: Mapped[float | None]
    qt_ms: Mapped[float | None]
    qtc_ms: Mapped[float | None]
    qrs_t_angle_deg: Mapped[float | None]
    qrs_area_uvs: Mapped[float | None]
    svg_uvs: Mapped[float | None]
    study: Mapped[dict[str, Any]]
    document: Mapped[dict[str, Any]]
    """The whole `Result`, as in result.json."""


class StoredFlag(Base):
    __tablename__ = "flags"
    __table_args__ = (Index(None, "code", "result_grade", "result_id"),)

    id: Mapped[Key]
    result_id: Mapped[int] = mapped_column(_part_of("results"), index=True)
    result_grade: Mapped[str]
    """Repeated here, so that one index answers a search for a flag and a grade."""
    code: Mapped[str]
    leads: Mapped[str]
    """Separated by spaces."""
    message: Mapped[str]


class StoredOutput(Base):
    __tablename__ = "outputs"
    __table_args__ = (UniqueConstraint("result_id", "name"),)

    id: Mapped[Key]
    result_id: Mapped[int] = mapped_column(_part_of("results"))
    name: Mapped[str]
    sop_class_uid: Mapped[str]
    sop_instance_uid: Mapped[str]
    content: Mapped[bytes]


class Delivery(Base):
    """One result on its way to one destination."""

    __tablename__ = "deliveries"
    __table_args__ = (
        UniqueConstraint("result_id", "destination"),
        Index(None, "status", "destination", "attempts", "id"),
    )

    id: Mapped[Key]
    result_id: Mapped[int] = mapped_column(_part_of("results"))
    destination: Mapped[str]
    status: Mapped[str]
    """held, pending, delivered, or replaced: held until reprocessing made another result."""
    remaining: Mapped[list[str]]
    """The names of the outputs that the peer has not yet taken."""
    attempts: Mapped[int] = mapped_column(default=0)
    """Those that failed."""
    due_at: Mapped[datetime]
    claim: Mapped[str | None]
    last_error: Mapped[str | None]
    delivered_at: Mapped[datetime | None]


class DestinationState(Base):
    """Back-off belongs to the destination, so a long backlog knocks no more often than a short one."""

    __tablename__ = "destinations"

    name: Mapped[str] = mapped_column(primary_key=True)
    failures: Mapped[int] = mapped_column(default=0)
    """In a row."""
    reachable: Mapped[bool] = mapped_column(default=True)
    paused_until: Mapped[datetime | None]
    last_error: Mapped[str | None]
    last_success_at: Mapped[datetime | None]


class Counter(Base):
    """A running total that outlives restarts and purges. Shards keep workers off each other's rows."""

    __tablename__ = "counters"

    name: Mapped[str] = mapped_column(primary_key=True)
    label: Mapped[str] = mapped_column(primary_key=True)
    shard: Mapped[Key] = mapped_column(autoincrement=False)
    value: Mapped[float]


class Heartbeat(Base):
    __tablename__ = "heartbeats"

    host: Mapped[str] = mapped_column(primary_key=True)
    process: Mapped[str] = mapped_column(primary_key=True)
    at: Mapped[datetime]


class AuditEntry(Base):
    """Triggers refuse every update and delete. It names jobs, never patients, so erasure can spare it."""

    __tablename__ = "audit"

    id: Mapped[Key]
    at: Mapped[datetime] = mapped_column(default=now)
    actor: Mapped[str]
    action: Mapped[str]
    subject: Mapped[str]
    detail: Mapped[str]
