"""Samples that go on over several WAV segments."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ecgderive_plugins.readers import hl7v2
from ecgderive_schemas import UnusableEcg
from tests.support.hl7_messages import LEADS, OBR, chn, counts, message, tim, wav

COUNTS = counts(samples=800)
SECONDS = np.split(COUNTS, 4, axis=1)


def read(seconds, set_ids, end_s):
    waves = [wav(SECONDS[at]).replace("OBX|1", f"OBX|{n}") for at, n in zip(seconds, set_ids, strict=True)]
    return hl7v2.read(message([chn(), tim(), *waves], obr=f"{OBR}|202601011200{end_s:02}+0100"))


@pytest.mark.parametrize("seconds", [(0, 1, 3), (0, 1, 1, 2, 3)])
def test_a_lost_or_repeated_segment_is_refused(seconds):
    with pytest.raises(UnusableEcg, match="lost or repeated"):
        read(seconds, [3 + each for each in seconds], end_s=4)


@pytest.mark.parametrize(("set_ids", "end_s"), [((3, 4, 6, 7), 4), ((3, 4, 5, 6), 59), ((1, 1, 1, 1), 59)])
def test_loose_numbering_or_a_loose_end_time_alone_is_no_fault(set_ids, end_s):
    assert_allclose(read(range(4), set_ids, end_s).pick(LEADS), COUNTS * 2.5)
