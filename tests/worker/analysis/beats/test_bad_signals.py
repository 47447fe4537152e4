"""Whatever the signal, `find_beats` neither raises nor warns nor invents beats."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecgderive.analysis.beats import find_beats
from ecgderive_schemas import Signals
from ecgderive_schemas.leads import STANDARD
from tests.support.ludb import intervals_ms
from tests.support.synthetic import qrs_onsets_s, synthetic_ecg

pytestmark = pytest.mark.filterwarnings("error")
TIME_S = np.arange(5000) / 500
NOISE = np.random.default_rng(1).standard_normal((12, 5000))
GAINS = np.linspace(-1, 2, 12)[:, None]
TRUTH_MS = {"PR": 160, "QRS": 90, "QT": 390}

NO_HEART = {
    "zeros": np.zeros(5000),
    "constant": np.full(5000, 32767.0),
    "missing": np.full(5000, np.nan),
    "infinite": np.full(5000, np.inf),
    "last bit": np.sign(NOISE) * 5,
    "white noise": 300 * NOISE,
    "one noise in all leads": 300 * NOISE[0] * GAINS,
    "drift": 30 * NOISE.cumsum(axis=1),
    "bursts": 500 * NOISE * (np.sin(3 * TIME_S) > 0.7),
    "50 Hz": 1000 * np.sin(2 * np.pi * 50 * TIME_S) * GAINS,
    "60 Hz": 1000 * np.sin(2 * np.pi * 60 * TIME_S) * GAINS,
    "square wave": 1000 * np.sign(np.sin(2 * np.pi * TIME_S)),
    "one step": 2000 * (TIME_S > 4) * GAINS,
}


def spoilt(leads, samples, values_uv):
    ecg = synthetic_ecg(noise_uv=5)
    for lead in leads:
        ecg.samples_uv[ecg.leads.index(lead), samples] = values_uv
    return ecg


@pytest.mark.parametrize("kind", NO_HEART)
def test_no_beats_are_invented(kind):
    beats = find_beats(Signals(STANDARD, NO_HEART[kind] + np.zeros((12, 1)), 500))
    assert (beats.times_s.size, beats.typical.size, beats.spikes_s.size, beats.median) == (0, 0, 0, None)


@pytest.mark.parametrize("lead", ["II", "V2"])
@pytest.mark.parametrize("kind", NO_HEART)
def test_one_wild_lead_changes_nothing(kind, lead):
    beats = find_beats(spoilt([lead], slice(None), 10 * np.atleast_2d(NO_HEART[kind])[0]))
    assert beats.times_s == pytest.approx(qrs_onsets_s() + 0.045, abs=0.015)
    assert intervals_ms(beats) == pytest.approx(TRUTH_MS, abs=10)


def test_a_lead_without_samples_is_zero_in_the_median():
    assert not find_beats(spoilt(["V3"], slice(None), np.nan)).median.signals["V3"].any()


def test_gaps_do_not_reach_the_median():
    beats = find_beats(spoilt(["V4"], slice(0, 3800), np.nan))
    start = round(beats.times_s[1] * 500 - beats.median.fiducial_ms / 2)
    found_uv = beats.median.signals["V4"]
    assert found_uv == pytest.approx(synthetic_ecg()["V4"][start : start + len(found_uv)], abs=25)


@pytest.mark.parametrize("filling", [np.nan, 0, 500 * NOISE[0, :3000]], ids=["missing", "zero", "noise"])
def test_beats_are_found_on_both_sides_of_a_lost_stretch(filling):
    beats = find_beats(spoilt(STANDARD, slice(1000, 4000), filling))
    assert beats.times_s == pytest.approx([0.445, 1.445, 8.445, 9.445], abs=0.015)


def test_a_noisy_beat_is_set_aside():
    beats = find_beats(spoilt(["V1", "V2"], slice(2300, 2400), 900))
    assert np.flatnonzero(~beats.typical).tolist() == [4]


def test_stray_clicks_are_neither_beats_nor_pacing():
    beats = find_beats(spoilt(STANDARD, [430, 1890, 2950], 4000))
    assert (len(beats.times_s), len(beats.spikes_s)) == (10, 0)


def test_the_corners_of_a_test_generators_triangles_are_not_spikes():
    triangles_uv = np.interp(TIME_S % 1, (0.4, 0.42, 0.44), (0, 2000, 0)) * GAINS
    beats = find_beats(Signals(STANDARD, triangles_uv, 500))
    assert (len(beats.times_s), len(beats.spikes_s)) == (10, 0)
    assert beats.median.signals["V6"].max() == pytest.approx(4000, rel=0.01)


def test_the_recording_is_left_as_it_was():
    ecg = synthetic_ecg(spike_uv=3000)
    ecg.samples_uv[3, 100:200] = np.nan
    before_uv = ecg.samples_uv.copy()
    find_beats(ecg)
    np.testing.assert_array_equal(ecg.samples_uv, before_uv)


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    rate_hz=st.sampled_from([20, 50, 100, 257, 500, 1024.5]),
    heart_rate_bpm=st.integers(20, 320),
    start_s=st.floats(0, 1),
    duration_s=st.floats(0, 4),
    gain=st.sampled_from([0, 1e-3, 1, 1, 1, 50, 1e300]),
    spike_uv=st.sampled_from([0, 5000]),
    damage=st.lists(
        st.tuples(st.slices(12), st.slices(2000), st.sampled_from([np.nan, np.inf, 0, 32767, -9e6])),
        max_size=3,
    ),
)
def test_any_damage_leaves_a_coherent_answer(
    rate_hz, heart_rate_bpm, start_s, duration_s, gain, spike_uv, damage
):
    ecg = synthetic_ecg(
        rate_hz=rate_hz, heart_rate_bpm=heart_rate_bpm, duration_s=start_s + duration_s, spike_uv=spike_uv
    )
    ecg = replace(ecg, samples_uv=gain * ecg.samples_uv[:, int(start_s * rate_hz) :])
    for leads, samples, value_uv in damage:
        ecg.samples_uv[leads, samples] = value_uv
    beats = find_beats(ecg)
    assert (np.diff(beats.times_s) > 0).all()
    assert ((beats.times_s >= 0) & (beats.times_s <= ecg.duration_s)).all()
    assert beats.typical.any() == (beats.median is not None)
    if beats.median:
        assert np.isfinite(beats.median.signals.samples_uv).all()
        boundaries_ms = [each for _, each in beats.median.boundaries if each is not None]
        assert (np.diff(boundaries_ms) > 0).all()
