from dataclasses import replace

import numpy as np
import pytest

from ecgderive.pipeline import DEFAULT_OBJECTS, Choice, default_name, derive, write
from ecgderive_plugins import registry
from ecgderive_schemas import Ecg, Matrix, OutputOptions, Result, UnusableEcg
from ecgderive_schemas.leads import EXTRA, FRANK_ELECTRODES, INDEPENDENT, STANDARD, XYZ
from ecgderive_schemas.quality import Thresholds
from tests.support.cohort import with_leads
from tests.support.synthetic import synthetic_ecg

KORS, JENNINGS, DOWER = map(registry.matrix, ("kors", "jennings", "dower"))
FROM_EIGHT = [
    each for each in registry.matrices().values() if (each.role, each.inputs) == ("vcg", INDEPENDENT)
]
TO_EIGHT = [each for each in registry.matrices().values() if each.role == "ecg"]


def run(signals, vcg=KORS, ecg=DOWER):
    recording = Ecg(signals.leads, signals.samples_uv, signals.rate_hz)
    return derive(recording, Choice(vcg, JENNINGS, ecg), Thresholds())


def names(result):
    return {role: ref.name for role, ref in result.matrices.items()}


def electrodes_of(xyz):
    """Potentials that Frank's network turns into these leads, on top of a common one."""
    x, y, z = xyz.pick(XYZ)
    left, front = x / 0.610, (0.133 * x / 0.610 - z) / 0.374
    rows = dict.fromkeys(FRANK_ELECTRODES, 0 * x) | {"fA": left, "fE": front, "fH": -y}
    return Ecg(FRANK_ELECTRODES, np.array(list(rows.values())) + 0.3 * x, xyz.rate_hz)


def test_twelve_leads_give_exactly_matrix_times_samples():
    ecg = synthetic_ecg(wander_uv=200)
    result = run(ecg)
    assert result.vcg.pick(XYZ) == pytest.approx(KORS.array @ ecg.pick(INDEPENDENT))
    assert result.extra.pick(EXTRA) == pytest.approx(JENNINGS.array @ ecg.pick(INDEPENDENT))
    assert names(result) == {"vcg": "kors", "extra": "jennings"}
    assert (result.twelve, result.adaptation, result.true_error) == (None, None, {})


def test_only_declared_mason_likar_placement_changes_the_default():
    ecg = synthetic_ecg(duration_s=2)
    on_torso = replace(ecg, placement="mason-likar")
    assert [default_name(role, ecg) for role in ("vcg", "extra", "ecg")] == ["kors", "jennings", "dower"]
    assert [default_name(role, on_torso) for role in ("vcg", "extra")] == ["mason-likar", "jennings"]


def test_frank_leads_alone_give_twelve_leads_and_from_them_the_extra_ones():
    xyz = synthetic_ecg(leads=XYZ)
    result = run(xyz)
    assert names(result) == {"vcg": "frank-leads", "ecg": "dower", "extra": "jennings"}
    assert result.vcg.is_recorded
    assert (result.vcg.pick(XYZ) == xyz.pick(XYZ)).all()
    assert result.twelve.leads == result.twelve.median.leads == STANDARD
    # Vondrak's table 3, which prints the limb leads that the matrix leaves out.
    assert result.twelve.coefficients[STANDARD.index("aVF")] == pytest.approx(
        [-0.081, 1.184, -0.162], abs=0.001
    )
    assert result.twelve.samples_uv == pytest.approx(result.twelve.coefficients @ xyz.pick(XYZ))
    assert result.extra.pick(EXTRA) == pytest.approx(JENNINGS.array @ DOWER.array @ xyz.pick(XYZ))
    assert result.measurements.heart_rate_bpm == pytest.approx(60, abs=1)
    assert result.true_error == {}


def test_franks_electrodes_give_x_y_and_z():
    xyz = synthetic_ecg(leads=XYZ)
    result = run(electrodes_of(xyz))
    assert names(result)["vcg"] == "frank-electrodes"
    assert result.vcg.pick(XYZ) == pytest.approx(xyz.pick(XYZ), abs=1e-6)
    assert result.twelve.pick(INDEPENDENT) == pytest.approx(DOWER.array @ xyz.pick(XYZ), abs=1e-6)
    assert result.true_error == {}


@pytest.mark.parametrize("matrix", TO_EIGHT, ids=lambda each: each.name)
def test_the_extra_leads_follow_the_chosen_way_to_twelve(matrix):
    result = run(synthetic_ecg(leads=XYZ), ecg=matrix)
    assert names(result)["ecg"] == matrix.name
    assert result.extra.samples_uv == pytest.approx(JENNINGS.array @ result.twelve.pick(INDEPENDENT))
    assert result.extra.median.samples_uv == pytest.approx(
        JENNINGS.array @ result.twelve.median.pick(INDEPENDENT)
    )


def test_the_result_keeps_the_matrix_that_was_made_for_the_ecg():
    ecg = synthetic_ecg(noise_uv=10)
    result = run(ecg, registry.matrix("individual"))
    stored = Result.model_validate_json(result.model_dump_json()).adaptation
    assert np.array(stored.coefficients) @ ecg.pick(stored.inputs) == pytest.approx(
        result.vcg.pick(stored.outputs)
    )
    assert set(stored.figures) == {"r2_ecg", "r2_matrix", "r2_vcg"}


def test_a_matrix_may_use_limb_leads_that_were_not_stored():
    rows = ((1.0, 0, 0), (0, 1.25, 0), (0, 0, -0.5))
    matrix = Matrix(name="limb", role="vcg", inputs=("V6", "aVF", "V2"), outputs=XYZ, coefficients=rows)
    assert run(synthetic_ecg(leads=INDEPENDENT), matrix).vcg["Y"] == pytest.approx(
        1.25 * synthetic_ecg()["aVF"]
    )


def test_a_matrix_whose_inputs_were_not_recorded_is_refused():
    with pytest.raises(UnusableEcg, match="lacks X, Y and Z"):
        run(synthetic_ecg(), registry.matrix("frank-leads"))


@pytest.mark.parametrize("matrix", FROM_EIGHT + TO_EIGHT, ids=lambda each: each.name)
@pytest.mark.parametrize("fault", ["gap", "flat", "nothing"])
def test_every_method_copes_with_gaps_and_with_no_beats(matrix, fault):
    ecg = synthetic_ecg(leads=matrix.inputs, duration_s=4)
    if fault == "flat":
        ecg.samples_uv[:] = 0
    else:
        ecg.samples_uv[:, slice(600, 750) if fault == "gap" else slice(None)] = np.nan
    result = run(ecg, **{matrix.role: matrix})
    assert (np.isfinite((result.twelve or result.vcg).samples_uv) == np.isfinite(ecg.samples_uv[0])).all()
    assert (result.quality.grade == "unusable") == (fault != "gap")


@pytest.mark.parametrize(
    ("leads", "writers"),
    [(STANDARD, {"source", "vcg", "leads", "report"}), (XYZ, {"source", "twelve", "vcg", "leads", "report"})],
)
def test_each_writer_that_applies_gives_a_file(leads, writers):
    files = write(run(synthetic_ecg(leads=leads, duration_s=4)), DEFAULT_OBJECTS, OutputOptions())
    assert {name for name, outputs in files.items() if outputs} == writers


class TestTrueError:
    def test_a_measured_twin_of_twice_the_size_is_off_by_the_derived_lead(self):
        ecg = synthetic_ecg()
        v7_uv = JENNINGS.array[:1] @ ecg.pick(INDEPENDENT)
        result = run(with_leads(ecg, ["V7"], 2 * v7_uv + 400))
        [(lead, error)] = result.true_error.items()
        assert (lead, error.cc) == ("V7", pytest.approx(1, abs=1e-3))
        assert error.rmse_uv == pytest.approx(np.sqrt(np.mean(result.extra.median["V7"] ** 2)), rel=0.01)

    @pytest.mark.parametrize("as_electrodes", [False, True])
    def test_inverse_dower_recovers_the_dipole_behind_dowers_leads(self, as_electrodes):
        ecg, xyz = synthetic_ecg(), synthetic_ecg(leads=XYZ)
        frank = electrodes_of(xyz) if as_electrodes else xyz
        both = with_leads(ecg, frank.leads, frank.samples_uv)
        exact, other = run(both, registry.matrix("inverse-dower")).true_error, run(both).true_error
        assert set(exact) == set(XYZ)
        assert max(each.rmse_uv for each in exact.values()) < 1 < min(each.rmse_uv for each in other.values())

    @pytest.mark.parametrize("empty_uv", [0, 250, np.nan, np.resize([0, 2.5], 5000)])
    def test_an_empty_channel_is_no_measurement(self, empty_uv):
        ecg = synthetic_ecg(leads=STANDARD + XYZ)
        assert set(run(with_leads(ecg, ["Y", "V8"], np.zeros((2, 5000)) + empty_uv)).true_error) == {"X", "Z"}

    def test_singular_leads_are_not_compared_with_franks(self):
        assert run(synthetic_ecg(leads=STANDARD + XYZ), registry.matrix("svd")).true_error == {}

    def test_a_standard_lead_beside_frank_leads_is_compared_with_its_derived_twin(self):
        ecg = synthetic_ecg(leads=(*XYZ, "II"))
        error = run(with_leads(ecg, ["II"], -ecg.pick(["II"]))).true_error["II"]
        assert (error.cc, error.rmse_uv) == pytest.approx((-1, 2 * ecg["II"].std()))
