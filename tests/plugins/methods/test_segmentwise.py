from dataclasses import replace

import numpy as np
import pytest

from ecgderive.pipeline import apply
from ecgderive_schemas import Beats, InvalidMatrix, Matrix, Signals
from ecgderive_schemas.beats import Boundaries, MedianBeat

GAINS = Matrix(
    name="gains",
    role="vcg",
    method="segmentwise",
    inputs=("I",),
    outputs=("X",),
    coefficients=((7.0,),),
    segments={"p": ((2.0,),), "qrs": ((3.0,),), "st_t": ((5.0,),)},
)
BOUNDARIES = Boundaries(p_onset_ms=-200, p_end_ms=-120, qrs_onset_ms=-40, qrs_end_ms=60, t_end_ms=350)


def plateau(rate_hz=1000):
    """Beats at 0.5, 1.5 and 2.5 s of a lead that is 100 uV, but for a smooth dip to zero before each QRS."""
    within_ms = (np.arange(3 * rate_hz) * 1000 / rate_hz) % 1000 - 500
    return Signals(("I",), np.interp(within_ms, [-100, -70, -35, -5], [100, 0, 0, 100])[None], rate_hz)


def beats_of(ecg, boundaries=BOUNDARIES):
    first = replace(ecg, samples_uv=ecg.samples_uv[:, : round(ecg.rate_hz)])
    return Beats(np.array([0.5, 1.5, 2.5]), np.ones(3, dtype=bool), MedianBeat(first, 500, boundaries))


def at(signals, *times_s):
    return signals["X"][np.rint(np.array(times_s) * signals.rate_hz).astype(int)]


def nonlinear(size, slope):
    same = dict.fromkeys(GAINS.segments, ((0.0,),))
    update = {"method": "nonlinear", "segments": same, "parameters": {"size": [[size]], "slope": [[slope]]}}
    return GAINS.model_copy(update=update)


@pytest.mark.parametrize("rate_hz", [250, 1000])
def test_each_segment_goes_through_its_own_matrix(rate_hz):
    ecg = plateau(rate_hz)
    derived = apply(GAINS, ecg, beats_of(ecg))
    assert at(derived, 1.34, 1.52, 1.7, 2.2) == pytest.approx([200, 300, 500, 500])
    assert at(derived.median, 0.34, 0.52, 0.7) == pytest.approx([200, 300, 500])


def test_no_step_appears_at_a_boundary():
    ecg = plateau()
    # The widest gap, 300 uV between ST-T and P, is spread over 20 ms.
    assert np.abs(np.diff(apply(GAINS, ecg, beats_of(ecg))["X"])).max() == pytest.approx(15)


def test_an_electrode_offset_makes_no_st_shift():
    ecg = plateau()
    shifted = replace(ecg, samples_uv=ecg.samples_uv + 1000)
    assert apply(GAINS, shifted, beats_of(ecg))["X"] - apply(GAINS, ecg, beats_of(ecg))["X"] == pytest.approx(
        3000
    )


def test_without_a_p_wave_st_t_lasts_until_the_next_qrs():
    ecg = plateau()
    boundaries = BOUNDARIES.model_copy(update={"p_onset_ms": None, "p_end_ms": None, "t_end_ms": None})
    assert at(apply(GAINS, ecg, beats_of(ecg, boundaries)), 1.34, 1.52) == pytest.approx([500, 300])


def test_without_beats_one_matrix_serves_throughout():
    ecg = plateau()
    derived = apply(GAINS, ecg, replace(beats_of(ecg), median=None))
    assert derived["X"] == pytest.approx(7 * ecg["I"])
    assert (derived.matrix, derived.median) == (GAINS, None)


@pytest.mark.parametrize("matrix", [GAINS, nonlinear(1, 1)])
@pytest.mark.parametrize("gap", [slice(1440, 1470), slice(1700, 1701), slice(0, 3000)])
def test_a_gap_stays_as_wide_as_it_is(matrix, gap):
    ecg = plateau()
    beats = beats_of(plateau())
    ecg.samples_uv[0, gap] = np.nan
    assert (np.isnan(apply(matrix, ecg, beats)["X"]) == np.isnan(ecg["I"])).all()


def test_size_counts_a_deflection_whichever_way_it_goes():
    ecg = plateau()
    downward = replace(ecg, samples_uv=500 - ecg.samples_uv)
    assert at(apply(nonlinear(0.5, 0), downward, beats_of(ecg)), 1.45, 1.7) == pytest.approx([0, 50])


@pytest.mark.parametrize("rate_hz", [250, 1000])
def test_slope_is_the_change_over_10_ms_at_any_rate(rate_hz):
    ecg = plateau(rate_hz)
    derived = apply(nonlinear(0, 1), ecg, beats_of(ecg))
    assert at(derived, 1.48, 1.7) == pytest.approx([100 / 3, 0])
    assert at(derived.median, 0.48) == pytest.approx([100 / 3])


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (GAINS.model_copy(update={"segments": {"qrs": ((1.0,),)}}), "p, qrs and st_t"),
        (GAINS.model_copy(update={"method": "nonlinear"}), "`size` and `slope`"),
        (nonlinear("much", 1), "`size` and `slope`"),
    ],
)
def test_a_matrix_that_lacks_a_part_is_refused(matrix, message):
    with pytest.raises(InvalidMatrix, match=message):
        apply(matrix, plateau(), beats_of(plateau()))
