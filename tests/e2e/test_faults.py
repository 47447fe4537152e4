"""The short run of the fault harness. benchmarks/faults.py is the long one, and times the recovery."""

import pytest
from sqlalchemy import text

from ecgderive.store.schema import migrate
from tests.support import chaos, feed, hosts
from tests.support.service import Service
from tests.support.waiting import wait_for


@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    "external",
    [pytest.param(False, id="embedded"), pytest.param(True, id="postgres-redis", marks=pytest.mark.slow)],
)
def test_nothing_is_lost_under_every_kind_of_fault(tmp_path, external):
    report = chaos.run(tmp_path, external=external, ecgs=120)

    assert report.acknowledged >= 120
    assert report.held > 0
    assert min(report.corrections, report.withdrawals, report.merges, report.rejected_objects) > 0
    assert report.resends > 0


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_nothing_is_lost_on_three_hosts_under_every_kind_of_fault(tmp_path):
    report = hosts.run(tmp_path, ecgs=400)

    assert (report.acknowledged, len(report.faults)) == (400, 15)
    assert min(report.held, report.corrections, report.withdrawals, report.merges, report.resends) > 0


@pytest.mark.slow
def test_a_database_that_stalls_for_longer_than_the_time_limit_uses_up_no_attempt(tmp_path, postgres):
    limit_s = 8
    service = Service(
        tmp_path,
        database_url=postgres.new_database(),
        worker={"processes": 1, "time_limit_s": limit_s, "max_attempts": 1},
    )
    migrate(service.database)
    stalled = text(
        "SELECT count(*) FROM pg_locks WHERE relation = 'results'::regclass AND NOT granted "
        f"AND waitstart < clock_timestamp() - interval '{limit_s + 1} s'"
    )
    with service.start("worker"):
        with service.database.write(long_running=True) as session:
            session.execute(text("LOCK TABLE results IN EXCLUSIVE MODE"))
            feed.Feed(service.settings, service.database).admit(feed.dicom_bytes())
            wait_for(lambda: session.scalar(stalled), "a worker that waits for the lock")

        assert [job.status for job in service.settled(1)] == ["derived"]
