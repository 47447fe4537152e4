from dataclasses import replace

import numpy as np
import pytest

from ecgderive.analysis.beats import find_beats
from ecgderive.analysis.quality import reconstruction
from ecgderive_plugins import registry
from ecgderive_plugins.readers.wfdb import read_record
from ecgderive_schemas import Matrix, Signals
from ecgderive_schemas.leads import INDEPENDENT, XYZ
from tests.support.faults import flags_of, graded, with_leads
from tests.support.needs import data
from tests.support.synthetic import synthetic_ecg


def test_a_dipole_in_dowers_torso_is_rebuilt_whole():
    quality = graded(synthetic_ecg())
    assert quality.r2_ecg == pytest.approx(1, abs=1e-4)
    assert tuple(quality.lead_error_uv) == INDEPENDENT
    assert max(quality.lead_error_uv.values()) < 1


def test_what_no_dipole_explains_is_the_error():
    field = registry.matrix("dower").array
    basis = np.linalg.svd(field)[0]
    phase = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    explained_uv, rest_uv = (
        np.outer(basis[:, 0], 2000 * np.sin(phase)),
        np.outer(basis[:, 5], 1000 * np.cos(phase)),
    )
    beat = Signals(INDEPENDENT, explained_uv + rest_uv, 500)
    rebuilt = reconstruction.through_dower(beat)
    assert reconstruction.r2(beat, rebuilt) == pytest.approx(2**2 / (2**2 + 1), abs=2e-3)
    errors_uv = reconstruction.lead_errors_uv(beat, rebuilt)
    assert list(errors_uv.values()) == pytest.approx(np.abs(basis[:, 5]) * 1000 / 2**0.5, abs=2)


def test_an_inverted_lead_is_named():
    ecg = synthetic_ecg()
    ecg = with_leads(ecg, V5=-ecg["V5"])
    assert flags_of(graded(ecg))["reconstruction_error"].leads == ("V5",)
    assert "reconstruction_error" not in flags_of(graded(ecg, min_r2_ecg=0.1))


def test_r2_ecg_is_the_same_for_every_matrix_and_r2_own_is_not():
    ecg = synthetic_ecg(noise_uv=5)
    kors, quasi = graded(ecg, vcg="kors"), graded(ecg, vcg="kors-quasi")
    assert kors.r2_ecg == quasi.r2_ecg
    assert kors.r2_own != pytest.approx(quasi.r2_own, abs=1e-3)


def test_r2_own_does_not_depend_on_how_a_matrix_is_written():
    def matrix(inputs, coefficients):
        return Matrix(name="site", role="vcg", inputs=inputs, outputs=XYZ, coefficients=coefficients)

    with_avf = matrix(("V2", "aVF", "V6"), [(0, 0, 1), (0, 1, 0), (-1, 0, 0)])
    spelt_out = matrix(("I", "II", "V2", "V6"), [(0, 0, 0, 1), (-0.5, 1, 0, 0), (0, 0, -1, 0)])
    ecg = synthetic_ecg()
    assert graded(ecg, vcg=with_avf).r2_own == pytest.approx(graded(ecg, vcg=spelt_out).r2_own)


def test_ptb_gives_mans_mean_and_kors_is_not_penalised():
    own, dower = [], []
    for header in sorted(data("ptb").rglob("*.hea"))[::2]:
        ecg = read_record(header)
        ecg = replace(ecg, samples_uv=ecg.samples_uv[:, :10_000])
        quality = graded(ecg, beats=find_beats(ecg))
        own.append(quality.r2_own)
        dower.append(quality.r2_ecg)
    assert np.mean(dower) == pytest.approx(0.94, abs=0.02)
    assert np.mean(own) > 0.88
