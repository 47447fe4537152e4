"""What a user would put together instead of ecgderive, and the files that both sides work on."""

import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import cache

import numpy as np
import pydicom

from ecgderive_plugins.readers.wfdb import read_record
from tests.support import feed
from tests.support.needs import DATA

_STEP_UV = 1.25


@cache
def _recordings():
    records = (read_record(header).twelve() for header in sorted((DATA / "ptbxl").glob("*.hea")))
    return [np.rint(each.samples_uv.T / _STEP_UV).astype("<i2") for each in records]


def write_files(folder, numbers):
    """The PTB-XL recordings in turn, 10 s at 500 Hz, as 12-lead DICOM files of a patient each.

    V6 starts with the number in its low bits, as the service holds the same samples under a second patient.
    """
    folder.mkdir(parents=True)
    for number in numbers:
        dataset = feed.dicom_ecg(f"B{number}")
        counts = _recordings()[number % len(_recordings())].copy()
        counts[:20, -1] += number >> np.arange(20) & 1
        dataset.WaveformSequence[0].WaveformData = counts.tobytes()
        dataset.save_as(folder / f"{number:06}.dcm")
    return sorted(folder.iterdir())


def process(path):
    """pydicom, NeuroKit2's `ecg_process` on lead II, and a PDF from dicom-ecg-plot."""
    import ecg
    import neurokit2

    dataset = pydicom.dcmread(path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # It gives up on a few recordings; those count with the time that they took until then.
        with suppress(ValueError):
            neurokit2.ecg_process(dataset.waveform_array(0)[:, 1], sampling_rate=500)
        with ecg.ECG(str(path)) as plot:
            plot.draw("3x4_1")
            return len(plot.save(outformat="pdf"))


def rate_per_s(paths, processes):
    with ProcessPoolExecutor(processes, initializer=process, initargs=[paths[0]]) as pool:
        list(pool.map(process, paths[: 2 * processes]))
        began = time.perf_counter()
        list(pool.map(process, paths))
        return len(paths) / (time.perf_counter() - began)
