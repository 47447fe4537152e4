"""A busy destination's deliveries are claimed and recorded in rounds."""

import pytest
from sqlalchemy import select

from ecgderive.store.database import Unavailable
from ecgderive.store.feed import actions, counters, results
from ecgderive.store.models import Delivery
from ecgderive.tasks import delivery_thread
from tests.support.ward import Ward, oru


@pytest.fixture(autouse=True)
def quick_peer(monkeypatch):
    """However slow the machine is, a round does not run out of time."""
    monkeypatch.setattr(delivery_thread, "_ROUND_S", 3600)


def derived(ward, patients):
    return {each: ward.process(oru(each, each, order=each)).id for each in patients}


def deliver_all(ward, while_sending=lambda _patient: None):
    """Returns how many deliveries were claimed while each was sent."""
    claimed = []

    def note(payload):
        with ward.database.read() as session:
            claimed.append(len(session.scalars(select(Delivery.id).where(Delivery.claim.is_not(None))).all()))
        return while_sending(payload.result.patient.id)

    ward.chart.refuses = note
    ward.thread_for(ward.settings.destinations[0]).deliver_next(lambda: True)
    return claimed


def test_after_one_quick_delivery_the_rest_go_in_one_round_and_each_is_recorded(ward):
    job_ids = derived(ward, "ABCD")

    assert deliver_all(ward) == [1, 3, 3, 3]

    assert ward.chart.story == list("ABCD")
    for job in map(ward.job, job_ids.values()):
        assert (job.deliveries[0].status, job.history[-1].kind) == ("delivered", "delivered")
    with ward.database.read() as session:
        assert counters.totals(session)["delivered"] == {"dicom": 4}


def test_an_hl7_receiver_is_sent_one_at_a_time(ward):
    ward = Ward(ward.settings, ward.database, kinds=("hl7",))
    derived(ward, "ABC")

    assert deliver_all(ward) == [1, 1, 1]


def test_a_peer_that_turns_slow_ends_the_round_and_the_rest_keep_their_order(ward, monkeypatch):
    derived(ward, "ABCDE")
    monkeypatch.setattr(delivery_thread, "_MOST_IN_ROUND", 3)

    def slow_from_b(patient):
        if patient == "B":
            monkeypatch.setattr(delivery_thread, "_ROUND_S", 0)

    assert deliver_all(ward, slow_from_b) == [1, 3, 1, 1, 1]
    assert ward.chart.story == list("ABCDE")


def test_a_result_that_is_withdrawn_while_it_waits_in_a_round_is_never_sent(ward):
    job_ids = derived(ward, "ABCD")

    def withdraw_c(patient):
        if patient == "B":
            ward.do(actions.withdraw, job_ids["C"])

    deliver_all(ward, withdraw_c)
    ward.work()

    assert ward.chart.story == list("ABD")
    assert [each.status for each in ward.job(job_ids["C"]).deliveries] == ["withdrawn"]


def test_a_refusal_in_a_round_counts_against_that_result_alone(ward):
    job_ids = derived(ward, "ABCD")

    deliver_all(ward, lambda patient: patient == "C")

    found = [ward.job(each).deliveries[0] for each in job_ids.values()]
    assert [(each.status, bool(each.attempts)) for each in found] == [
        ("delivered", False),
        ("delivered", False),
        ("pending", True),
        ("delivered", False),
    ]


def test_files_that_cannot_be_loaded_lose_no_delivery_of_the_round_and_hold_up_no_other(ward, monkeypatch):
    job_ids, files = derived(ward, "ABCD"), results.files
    unreachable = ward.job(job_ids["C"]).result_id

    def files_unless_down(session, result_id, names):
        if result_id == unreachable:
            raise Unavailable("the store is down")
        return files(session, result_id, names)

    monkeypatch.setattr(results, "files", files_unless_down)
    for _ in range(2):
        with pytest.raises(Unavailable):
            deliver_all(ward)
    monkeypatch.setattr(results, "files", files)
    deliver_all(ward)

    assert ward.chart.story == list("ABDC")
