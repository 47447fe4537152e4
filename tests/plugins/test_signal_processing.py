"""The stand-ins for scipy.signal, held to scipy's own results."""

import numpy as np
import pytest
from scipy import signal

from ecgderive_plugins.signal_processing import find_peaks, low_pass_taps, prominences


def traces():
    random = np.random.default_rng(1)
    yield from (np.zeros(length) for length in (1, 2, 9))
    for length in (3, 10, 400):
        for _ in range(20):
            yield random.normal(size=length)
            # Level peaks, and peaks of one height.
            yield random.integers(0, 4, length).astype(float)


@pytest.mark.parametrize(("height", "distance"), [(-9, 1), (0.5, 2), (1, 25)])
def test_peaks_are_scipys(height, distance):
    for trace in traces():
        expected, _ = signal.find_peaks(trace, height=height, distance=distance)
        assert find_peaks(trace, height, distance).tolist() == expected.tolist()


def test_prominences_are_scipys():
    for trace in traces():
        assert prominences(trace) == signal.find_peaks(trace, prominence=0)[1]["prominences"].tolist()


@pytest.mark.parametrize(("length", "cutoff_hz", "rate_hz"), [(25, 1, 4), (51, 40, 500), (133, 150, 1000)])
def test_taps_are_scipys(length, cutoff_hz, rate_hz):
    expected = signal.firwin(length, cutoff_hz, window=("kaiser", 8.0), fs=rate_hz)
    np.testing.assert_allclose(low_pass_taps(length, cutoff_hz, rate_hz, 8.0), expected, atol=1e-14)
