"""Totals for the metrics, raised in the transaction of what they count: right across processes and hosts."""

import math
import os
from collections.abc import Mapping

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from ecgderive.store.database import prepared_upsert
from ecgderive.store.models import Counter

BUCKETS_S = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60, 600, math.inf)
_SHARDS = 8
_ADD = prepared_upsert(
    Counter,
    lambda insert: insert.on_conflict_do_update(
        index_elements=["name", "label", "shard"], set_={"value": Counter.value + insert.excluded.value}
    ),
)


def add(session: Session, counts: Mapping[str, str], stages_s: Mapping[str, float] | None = None) -> None:
    """Counts one for each name and label, and files each duration in its stage's histogram.

    Call it once, last in a transaction: rows locked in one order and held briefly cannot deadlock.
    """
    amounts = dict.fromkeys(counts.items(), 1.0)
    for stage, seconds in (stages_s or {}).items():
        bound = next(bound for bound in BUCKETS_S if seconds <= bound)
        amounts[f"stage_bucket:{bound}", stage] = 1
        amounts["stage_seconds", stage] = seconds
    session.connection().execute(
        _ADD(session),
        [
            {"name": name, "label": label, "shard": os.getpid() % _SHARDS, "value": value}
            for (name, label), value in sorted(amounts.items())
        ],
    )


def totals(session: Session) -> dict[str, dict[str, float]]:
    """By name, then by label."""
    found: dict[str, dict[str, float]] = {}
    query = select(Counter.name, Counter.label, func.sum(Counter.value)).group_by(Counter.name, Counter.label)
    for name, label, value in session.execute(query):
        found.setdefault(name, {})[label] = value
    return found
