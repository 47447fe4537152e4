"""Folders of synthetic WFDB records in which the true relation between leads is known."""

import numpy as np
import wfdb

from ecgderive_plugins.methods.lead_sets import joined
from ecgderive_schemas import Signals
from ecgderive_schemas.leads import INDEPENDENT
from tests.support.synthetic import synthetic_ecg


def varied_ecg(seed, **options):
    """The eight leads of a patient with a lead field of their own, so that a few patients span all eight."""
    ecg = synthetic_ecg(leads=INDEPENDENT, **{"duration_s": 5, "rate_hz": 250} | options)
    mixing = np.eye(8) + 0.2 * np.random.default_rng(seed).standard_normal((8, 8))
    return Signals(INDEPENDENT, mixing @ ecg.samples_uv, ecg.rate_hz)


def with_leads(signals, leads, samples_uv):
    return joined(signals, Signals(tuple(leads), samples_uv, signals.rate_hz))


def write_record(path, signals, comments=()):
    path.parent.mkdir(parents=True, exist_ok=True)
    count = len(signals.leads)
    wfdb.wrsamp(
        path.name,
        signals.rate_hz,
        ["mV"] * count,
        list(signals.leads),
        p_signal=signals.samples_uv.T / 1000,
        fmt=["32"] * count,
        adc_gain=[100_000] * count,
        baseline=[0] * count,
        comments=list(comments),
        write_dir=str(path.parent),
    )


def write_cohort(folder, patients, leads, relation, **options):
    """One record in a folder for each patient. `relation` gives the rows of `leads` from the eight."""
    for number in range(patients):
        ecg = varied_ecg(number, **options)
        write_record(folder / f"patient{number}" / "rest", with_leads(ecg, leads, relation(ecg.samples_uv)))
    return folder
