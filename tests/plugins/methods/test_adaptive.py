from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import subspace_angles

from ecgderive.analysis.beats import find_beats
from ecgderive.pipeline import apply
from ecgderive_plugins import registry
from ecgderive_plugins.readers.wfdb import read_record
from ecgderive_schemas import InvalidMatrix
from ecgderive_schemas.leads import INDEPENDENT, XYZ
from tests.support.cohort import varied_ecg
from tests.support.needs import data

FIXED = registry.matrix("inverse-dower").array


@pytest.fixture(scope="module")
def ecg():
    return varied_ecg(1, noise_uv=3)


@pytest.fixture(scope="module")
def beats(ecg):
    return find_beats(ecg)


def individual(floor):
    return registry.matrix("individual").model_copy(update={"parameters": {"min_r2_matrix": floor}})


def r2(a, b):
    return np.corrcoef(a.ravel(), b.ravel())[0, 1] ** 2


def test_individual_stops_at_its_floor_and_reports_the_matrix_that_it_used(ecg, beats):
    derived = apply(registry.matrix("individual"), ecg, beats)
    used, beat_uv = derived.coefficients, beats.median.signals.pick(INDEPENDENT)
    assert derived.samples_uv == pytest.approx(used @ ecg.samples_uv)
    assert 0.98 <= r2(FIXED, used) < 0.9801
    assert derived.figures == pytest.approx(
        {
            "r2_matrix": r2(FIXED, used),
            "r2_ecg": r2(beat_uv, np.linalg.pinv(used) @ used @ beat_uv),
            "r2_vcg": r2(FIXED @ beat_uv, used @ beat_uv),
        }
    )


def test_individual_is_where_alternating_least_squares_ends(ecg, beats):
    used = apply(individual(0.98), ecg, beats).coefficients
    beat_uv, dower = beats.median.signals.pick(INDEPENDENT), np.linalg.pinv(FIXED)
    scatter = beat_uv @ beat_uv.T / np.sum(beat_uv**2)
    odds = np.geomspace(0.1, 100, 400)[:, None, None] * np.sum(dower**2)
    fields = np.tile(dower, (len(odds), 1, 1))
    for _ in range(300):
        there = np.linalg.pinv(fields)
        shared = odds * scatter @ there.mT
        fields = (shared + dower) @ np.linalg.inv(there @ shared + np.eye(3))
    assert np.abs(np.linalg.pinv(fields) - used).max(axis=(1, 2)).min() < 0.001


def test_individual_runs_from_the_fixed_matrix_to_the_singular_directions(ecg, beats):
    assert apply(individual(1), ecg, beats).coefficients == pytest.approx(FIXED)
    singular = np.linalg.svd(beats.median.signals.pick(INDEPENDENT))[0][:, :3]
    assert subspace_angles(apply(individual(0), ecg, beats).coefficients.T, singular).max() < 1e-6


def test_individual_shows_the_rise_in_mans_paper_on_ptb():
    figures = []
    for path in sorted(data("ptb").rglob("*.hea")):
        record = read_record(path)
        start = replace(record, samples_uv=record.samples_uv[:, :10_000])
        found = find_beats(start)
        figures.append([apply(individual(floor), start, found).figures["r2_ecg"] for floor in (1, 0.99, 0.9)])
    assert np.mean(figures, axis=0) == pytest.approx([0.94, 0.97, 0.99], abs=0.01)


@pytest.mark.parametrize("floor", [1.5, -1, "high", None])
def test_individual_refuses_a_floor_that_is_no_share(ecg, beats, floor):
    with pytest.raises(InvalidMatrix, match="min_r2_matrix from 0 to 1"):
        apply(individual(floor), ecg, beats)


def test_svd_gives_orthogonal_leads_with_the_singular_values_as_their_sizes(ecg, beats):
    derived = apply(registry.matrix("svd"), ecg, beats)
    assert derived.leads == ("S1", "S2", "S3")
    values = np.linalg.svd(beats.median.signals.pick(INDEPENDENT), compute_uv=False)[:3]
    median_uv = derived.median.samples_uv
    assert median_uv @ median_uv.T == pytest.approx(np.diag(values**2), abs=1e-3)
    assert (median_uv.max(axis=1) >= -median_uv.min(axis=1)).all()


def test_svd_never_names_its_leads_like_franks(ecg, beats):
    with pytest.raises(InvalidMatrix, match="S1, S2 and S3"):
        apply(registry.matrix("svd").model_copy(update={"outputs": XYZ}), ecg, beats)


@pytest.mark.parametrize("name", ["individual", "svd"])
def test_without_a_median_beat_offsets_and_gaps_do_not_steer_the_matrix(name, ecg, beats):
    no_median = replace(beats, median=None)
    spoiled_uv = ecg.samples_uv + 1000 * np.arange(8)[:, None]
    spoiled_uv[2, :3] = np.nan
    clean = apply(registry.matrix(name), ecg, no_median)
    spoiled = apply(registry.matrix(name), replace(ecg, samples_uv=spoiled_uv), no_median)
    assert spoiled.coefficients == pytest.approx(clean.coefficients, abs=0.005)
    assert np.flatnonzero(np.isnan(spoiled.samples_uv).any(axis=0)).tolist() == [0, 1, 2]
