import struct
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecgderive.store.blobs.packing import pack, unpack
from tests.support import feed

MARKERS = [b"\x00\x54\x10\x10", b"\x00\x54\x10\x10OW\0\0", b"\x3a\x00\x05\x00US\2\0", b"\x18\0\0\0", b"\3\0"]


@settings(derandomize=True, max_examples=500, deadline=None)
@given(st.lists(st.one_of(st.sampled_from(MARKERS), st.binary(max_size=40)), max_size=12))
def test_any_bytes_come_back_exactly(parts):
    assert unpack(pack(b"".join(parts))) == b"".join(parts)


def test_steps_across_the_whole_range_of_a_sample_come_back():
    dataset = feed.dicom_ecg()
    dataset.WaveformSequence[0].WaveformData = np.resize(
        np.int16([-32768, 32767, 0, -1, 1]), 60_000
    ).tobytes()
    assert unpack(pack(feed.encoded(dataset))) == feed.encoded(dataset)


def test_a_waveform_takes_far_less_than_deflated():
    assert len(pack(feed.dicom_bytes())) < 0.75 * len(zlib.compress(feed.dicom_bytes(), 9))


def test_the_format_is_the_documented_one():
    # Two channels of two samples: 1, 300 and -2, -2. Their steps fold to 2, 598 and 3, 0.
    planes = bytes([2, 598 % 256, 3, 0, 0, 598 // 256, 0, 0])
    packed = b"ECZ1" + struct.pack("<QQH", 4, 8, 2) + zlib.compress(b"head" + planes + b"tail")
    assert unpack(packed) == b"head" + struct.pack("<4h", 1, -2, 300, -2) + b"tail"


@pytest.mark.parametrize("length", [0, 10, 22, 500])
def test_a_cut_object_is_an_error(length):
    with pytest.raises(ValueError, match=r"unpack|incomplete|truncated|Error"):
        unpack(pack(feed.dicom_bytes())[:length])
