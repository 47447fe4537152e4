"""The same samples, however they were written."""

import codecs
import random
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ecgderive_plugins.readers import hl7v2
from ecgderive_schemas import EcgDeriveError, NothingToDerive, UnusableEcg
from tests.support.hl7_messages import (
    LEADS,
    OBR,
    chapter7,
    chn,
    counts,
    ed,
    message,
    msh,
    obx,
    pcd,
    row,
    tim,
    wav,
)

COUNTS = counts()
STREAM = "OBR|1|||69121^MDC_OBS_WAVE_CTS|||2026010112000{}+0100|2026010112000{}+0100"


def assert_reads(data, expected=COUNTS):
    ecg = hl7v2.read(data)
    assert ecg.rate_hz == 200
    assert_allclose(ecg.pick(LEADS), expected * 2.5, atol=1e-6)
    return ecg


def swapped(segments, old, new):
    assert any(old in each for each in segments)
    return [each.replace(old, new) for each in segments]


def random_body(rng, block):
    leads = rng.sample(LEADS, len(LEADS))
    block = block[[LEADS.index(lead) for lead in leads]]
    if rng.random() < 0.4:
        rate = rng.choice(["0^MDC_ATTR_SAMP_RATE", "68320^MDC_ATTR_SAMPLE_RATE", "68320"])
        resolution = rng.choice(["2381^MDC_ATTR_NU_MSMT_RES", "67945^MDC_ATTR_SA_MSMT_RES", "2327"])
        invalid = rng.choice(["196660^MDC_EVT_INOP", "262196", "197378^MDC_EVT_DATA_MISSING"])
        marked = np.nan_to_num(block, nan=32767) if rng.random() < 0.5 else block
        return pcd(marked, leads, rate, resolution, [("NM", invalid, 32767)])
    unit, factor = rng.choice([("2.5&uv", 1), ("0.005&mV", 0.5), ("-1.25E-6&V", -2), ("2.5&&microvolt", 1)])
    correction, baseline = rng.choice([1, 0.5]), rng.choice([0, 2048])
    parts = np.array_split(block * factor / correction + baseline, rng.randint(1, 4), axis=1)
    kind = rng.choice(["NA", "MA"])
    waves = [each for part in parts for each in (wav(part, kind), obx("CE", "ECG&ANO", 1, "9903^beat"))]
    return [chn(leads, unit, f"{correction}&{baseline}&0"), tim(), *waves]


@pytest.mark.parametrize("seed", range(120))
def test_a_random_ecg_in_a_random_dialect_reads_back(seed):
    rng = random.Random(seed)
    block = counts(seed, rng.randint(400, 600))
    for _ in range(rng.randrange(3)):
        block[rng.randrange(8), rng.randrange(390) :][:5] = np.nan
    body = [*random_body(rng, block), "ZXY|1|anything", "PRT|1"]
    if rng.random() < 0.4:
        cuts = [rng.randrange(4, len(each)) for each in body]
        body = [part for each, at in zip(body, cuts, strict=True) for part in (each[:at], "ADD|" + each[at:])]
    version = rng.choice(["2.3", "2.3.1", "2.4", "2.5.1", "2.6", "2.7.1", "2.8.2", "2.9", ""])
    text = message(
        body, header=msh(version=version), end=rng.choice(["\r", "\n", "\r\n", "\r\n\r\n"])
    ).decode()
    if version >= "2.7":
        text = text.replace("^~\\&", "^~\\&#")
    if rng.random() < 0.4:
        text = text.translate(str.maketrans("|^~\\&", "!*$?%"))
    codec = rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
    data = (text.rstrip() if rng.random() < 0.3 else text).encode(codec)
    assert hl7v2.accepts(data)
    assert hl7v2.split(data) == [data]
    assert assert_reads(data, block).patient.id == "P1"


NA, PCD = chapter7(COUNTS), pcd(COUNTS)
ONE, TWO = COUNTS[:, :300], COUNTS[:, 300:]
SAME = {
    "inherited definitions": [
        obx("CD", "5&CHN", 1, "1^I^2.5&uv^^200~" + "~".join(f"&{each}" for each in LEADS[1:])),
        *NA[1:],
    ],
    "a CHN for each channel": [
        *(chn([lead]).replace("|1&", f"|{n}&") for n, lead in enumerate(LEADS, 1)),
        *NA[1:],
    ],
    "a group for each channel": [
        each
        for n, lead in enumerate(LEADS)
        for each in (chn([lead], group=n), tim(group=n), wav(COUNTS[[n]], group=n))
    ],
    "bare categories": [
        each.replace("ECG&", "").replace("99L|1|", "99L||").replace("|CD|", "|CE|") for each in NA
    ],
    "no TIM": [NA[0], NA[2]],
    "a TIM before each WAV": [*NA[:2], wav(ONE), tim("20260101120001.5+0100"), wav(TWO)],
    "TIM in whole seconds": [*NA[:2], wav(ONE), tim("20260101120001+0100"), wav(TWO)],
    "a new gain half-way": [*NA[:2], wav(ONE), chn(unit="1.25&uv"), wav(TWO * 2)],
    "a median beat first": [chn(group=2), tim(group=2), wav(counts(1, 200), group=2), *NA],
    "a channel that is no lead": [chn([*LEADS, "Resp"]), tim(), wav(np.vstack([COUNTS, COUNTS[0]]))],
    "a faster channel that is no lead": [
        chn([*LEADS, "Sound"]),
        tim(),
        *(wav(part).replace("||||||F", "~" + row(counts(2, 900)[0]) + "||||||F") for part in (ONE, TWO)),
    ],
    "a range that is not the true one": chapter7(COUNTS, bounds="-100&100"),
    "spaces and plus signs": swapped(NA, "^5", "^ +5"),
    "wrapped lines": [*NA[:2], "\r\n".join(NA[2][at : at + 80] for at in range(0, len(NA[2]), 80))],
    "a PDF beside it": [*NA, ed(b"%PDF-1.4")],
    "attributes for all leads": [*swapped(PCD[1:3], "1.7.6.131329", "1.0"), *PCD[::3]],
    "attributes after all leads": [*PCD[::3], *PCD[1::3], *PCD[2::3]],
    "no OBX-4": [each.replace(each.split("|")[4], "") for each in PCD],
    "hertz labelled as seconds": swapped(PCD, "264640^MDC_DIM_HZ^MDC", "s^s^UCUM"),
    "a sampling period": swapped(swapped(PCD, "SAMP_RATE", "TIME_PD_SAMP"), "200|264640^MDC_DIM_HZ", "5|ms^"),
    "samples in millivolts": [
        each for each in swapped(pcd(COUNTS * 0.0025), "|262656|", "|mV|") if "MSMT_RES" not in each
    ],
    "leads by name alone": swapped(PCD, "|NA|1313", "|NA|L"),
    "a pleth wave": [*PCD, obx("NA", "150452^MDC_PULS_OXIM_PLETH", "1.3", row(COUNTS[0]))],
    "an OBR for each lead": [
        each.replace(f"1.7.6.{131329 + n}", "1.1.1.1")
        for n in range(8)
        for each in (OBR, *PCD[3 * n : 3 * n + 3])
    ],
    "consecutive slices": [
        STREAM.format(0, 1),
        *pcd(COUNTS[:, :200]),
        STREAM.format(1, 2),
        *pcd(COUNTS[:, 200:]),
    ],
}


@pytest.mark.parametrize("variant", SAME)
def test_a_variant_gives_the_same_samples(variant):
    data = message(SAME[variant])
    assert hl7v2.split(data) == [data]
    assert_reads(data)


def test_a_captured_frame_reads():
    assert_reads(codecs.BOM_UTF8 + b"\x0b" + message(NA) + b"\x1c\r\n\x1a")


def test_a_new_time_leaves_a_gap():
    ecg = assert_reads(
        message([*NA[:2], wav(ONE), tim("20260101110001.600+0000"), wav(TWO)]),
        np.hstack([ONE, np.full((8, 20), np.nan), TWO]),
    )
    assert ecg.acquired_at == datetime(2026, 1, 1, 12, tzinfo=timezone(timedelta(hours=1)))


@pytest.mark.parametrize("mark", ["", '""', "NaN", "-", "?", "inf", "32767"])
@pytest.mark.parametrize("kind", ["NA", "MA"])
def test_an_invalid_sample_is_missing(mark, kind):
    block = COUNTS.copy()
    block[3, 7] = 7777
    data = message(swapped(chapter7(block, kind, bounds="-2048&2047"), "7777", mark))
    block[3, 7] = np.nan
    assert assert_reads(data, block).limits_uv["V2"] == (-5120, 5117.5)


def test_dropped_trailing_samples_and_empty_rows_keep_the_leads_in_step():
    first = wav(ONE).replace(row(ONE[1]), row(ONE[1, :-4])).replace(row(ONE[4]), "")
    expected = COUNTS.copy()
    expected[1, 296:300] = expected[4, :300] = np.nan
    assert_reads(message([*NA[:2], first, wav(TWO)]), expected)


def test_a_lead_that_was_sampled_later_is_put_later():
    ecg = hl7v2.read(message(swapped(NA, "V6^2.5&uv^1&0&0", "V6^2.5&uv^1&0&0.005")))
    assert_allclose(ecg["V6"][1:], COUNTS[7, :-1] * 2.5)


def test_a_long_value_is_decoded_across_blocks():
    block = counts(3, 20_000)
    block[5, 12_345] = np.nan
    assert_reads(message(chapter7(block, "MA")), block)


SEQUENTIAL = [
    each
    for n in range(4)
    for each in (
        chn(LEADS[2 * n :][:2], group=n),
        tim(f"2026010112000{2.5 * n}", n),
        wav(COUNTS[2 * n :][:2], group=n),
    )
]
REFUSED = [
    (SEQUENTIAL, "not recorded at the same time"),
    (swapped(NA, "|NA|", "|MA|"), "for 500 channels, but 8 are defined"),
    (swapped(chapter7(COUNTS, "MA"), "|MA|", "|NA|"), "for 500 channels, but 8 are defined"),
    (swapped(NA, "|NA|", "|ST|"), "neither NA nor MA"),
    (NA[1:], "no channel definition"),
    (NA[:2], "no samples"),
    (chapter7(COUNTS, unit="2.5"), "no unit"),
    (chapter7(COUNTS, unit="2.5&mmHg"), "no voltage"),
    (chapter7(COUNTS, unit="&uv"), "sensitivity of lead I is not given"),
    (chapter7(COUNTS, unit="0&uv"), "sensitivity is zero"),
    (chapter7(COUNTS, unit="2.5&V"), "scale is implausible"),
    (chapter7(COUNTS, rate=""), "sampling rate of lead I is not given"),
    (chapter7(COUNTS, rate=0), "implausible"),
    (chapter7(COUNTS, leads="ABCDEFGH"), "none of its waveforms names an ECG lead"),
    (swapped(NA, "&V1^V1", "&V1^V2"), "named V1 and V2"),
    (swapped(NA, "&V1^V1", "^V1&V2"), "V1 is missing"),
    (swapped(NA, "^12", "^1-2"), "not a number"),
    (swapped(NA, "^12", "^1,2"), "not a number"),
    (swapped(NA, row(COUNTS[7]), row(COUNTS[7, :250])), "V6 is shorter"),
    ([*NA[:2], NA[2][:-40]], "truncated"),
    ([*NA, tim("20260101130000"), wav(counts(1))], "several recordings"),
    ([*NA, tim(), wav(counts(1))], "given twice"),
    ([*NA, "DSC|next"], "fragment"),
    (PCD[:-3], "V6 is missing"),
    (PCD[:-1], "resolution of lead V6"),
    ([each for each in PCD if "RATE" not in each], "sampling rate of lead I is not given"),
    ([*PCD, *pcd(counts(1))[:3]], "lead I is given twice"),
    ([*PCD, PCD[2].replace("0.0025", "0.005")], "different values"),
    (swapped(PCD, "POTL_V1", "POTL_V2"), "named V2, but its code means lead V1"),
    (swapped(PCD, "266418^", "266419^"), "contradict"),
    ([STREAM.format(0, 9), *PCD], "shorter than declared"),
    ([*NA[:2], obx("NA", "&WAV", 1, "^" * 9000 + "~" * 9000)], "very unequal length"),
    ([*NA[:2], *[chn()] * 4000, NA[2]], "30,000 pieces"),
    (swapped(PCD, row(COUNTS[7]), row(COUNTS[7, :330])), "V6 is shorter"),
    (["NTE|1"] * 100_001, "limit"),
]


@pytest.mark.parametrize(("body", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_what_cannot_be_trusted_is_refused_with_the_cause(body, cause):
    with pytest.raises(UnusableEcg, match=cause):
        hl7v2.read(message(body))


SKIPPED = [
    (chapter7(COUNTS[:, :200]), "only 1 s"),
    (swapped(pcd(COUNTS[:2, :200], LEADS[:2]), "POTL_II", "POTL_V1"), "only 1 s"),
    ([obx("NA", "52912", "", row(COUNTS[0, :30]))], "only 0.3 s"),
    ([obx("NA", "150452^MDC_PULS_OXIM_PLETH", 1, row(COUNTS[0]))], "not ECG leads"),
    ([obx("ST", "1^R amplitude", "I^II^V1", "610^480^90")], "no ECG samples"),
    ([ed(b"%PDF-1.4")], "no ECG samples"),
    ([obx("ED", "1", "", "^application^pdf^Base64^broken!")], "no ECG samples"),
    ([ed(b"<?xml version='1.0'?><ClinicalDocument/>", "text^xml")], "no ECG samples"),
    ([obx("RP", "1", "", "file:///etc/hostname^^dicom")], "no ECG samples"),
    ([*NA[:2], NA[2][:-1] + "W"], "withdraws"),
]


@pytest.mark.parametrize(("body", "cause"), SKIPPED, ids=[cause for _, cause in SKIPPED])
def test_a_sound_message_with_no_ecg_is_skipped(body, cause):
    with pytest.raises(NothingToDerive, match=cause):
        hl7v2.read(message(body))


def test_a_patient_merge_is_skipped_whole():
    data = message(["MRG|P0", "PID|2||P2", "MRG|P3"], header=msh("ADT^A40"), obr="")
    assert hl7v2.split(data) == [data]
    with pytest.raises(NothingToDerive, match="ADT"):
        hl7v2.read(data)


@pytest.mark.parametrize(
    "body", [NA, chapter7(COUNTS, "MA"), PCD, [ed(message(NA))]], ids=["NA", "MA", "PCD", "ED"]
)
def test_mutations_end_in_an_ecg_or_a_stated_refusal(body):
    rng, outcomes = random.Random(7), set()
    words = [
        *(bytes([each]) for each in b"|^~\\&\r\n\0\x1b\x1c\xff-.9 "),
        b"",
        b"1e99",
        b"\\X00\\",
        b"\rADD|",
        b"\rPID|",
    ]
    for _ in range(300):
        lines = message(body).split(b"\r")
        for _ in range(rng.randint(1, 3)):
            n = rng.randrange(len(lines))
            at = rng.randrange(min(len(lines[n]), 130) + 1)
            edited = lines[n][:at] + rng.choice(words) + lines[n][at + rng.randrange(4) :]
            lines[n : n + 1] = rng.choice([[edited]] * 6 + [[], [lines[n]] * 2, [lines[n][:at]]])
        data = b"\r".join(lines)
        assert hl7v2.split(data)
        assert len(hl7v2.fingerprint(data)) == 64
        try:
            outcomes.add(hl7v2.read(data).has(LEADS))
        except EcgDeriveError as error:
            outcomes.add("names the patient" if "TEST" in str(error) else "refused")
    assert outcomes == {True, "refused"}
