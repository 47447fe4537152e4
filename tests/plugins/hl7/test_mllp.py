import random
from itertools import pairwise

import pytest

from ecgderive_plugins.hl7.mllp import Deframer, FrameTooLarge, frame


def in_chunks(stream, rng):
    cuts = sorted(rng.choices(range(len(stream) + 1), k=rng.randrange(30)))
    return [stream[start:end] for start, end in pairwise([0, *cuts, len(stream)])]


def drain(deframer, chunks):
    """Messages, with None in the place of each that was too large."""
    found = []
    for chunk in chunks:
        while True:
            try:
                found += deframer.feed(chunk)
                break
            except FrameTooLarge as error:
                found += [*error.frames, None]
                chunk = b""
    return found


def test_a_frame_is_the_message_between_its_marks():
    assert frame(b"MSH|a\r") == b"\x0bMSH|a\r\x1c\r"


@pytest.mark.parametrize("seed", range(40))
def test_messages_come_out_however_the_stream_is_cut_and_padded(seed):
    rng = random.Random(seed)
    messages = [b"MSH|" + bytes(rng.choices(b"ab|\r\n\xff\0", k=rng.randrange(120))) for _ in range(6)]
    between = [b"\r", b"", b"\r\n", b"\r\0\0", b"\rnoise"]
    stream = b"".join(b"\x0b" + each + b"\x1c" + rng.choice(between) for each in messages)
    deframer = Deframer(100)
    assert drain(deframer, in_chunks(stream, rng)) == [
        each if len(each) <= 100 else None for each in messages
    ]
    assert not deframer.mid_frame


@pytest.mark.parametrize("seed", range(40))
def test_a_mutated_stream_gives_the_same_in_any_packets_and_recovers(seed):
    rng = random.Random(seed)
    stream = bytearray(frame(b"MSH|" + b"x" * 40) * 8)
    for _ in range(12):
        at = rng.randrange(len(stream))
        stream[at : at + rng.randrange(3)] = rng.choices(b"\x0b\x1c\r\0M", k=rng.randrange(3))
    stream = bytes(stream) + b"\x1c\r" + frame(b"MSH|last")
    whole = drain(Deframer(60), [stream])
    assert drain(Deframer(60), in_chunks(stream, rng)) == whole
    assert whole[-1] == b"MSH|last"


def test_an_oversized_frame_keeps_its_head_and_the_frames_before_it():
    with pytest.raises(FrameTooLarge, match="20,000 bytes") as caught:
        Deframer(20_000).feed(frame(b"first") + b"\x0bMSH|big" + b"x" * 20_000)
    assert caught.value.frames == [b"first"]
    assert caught.value.head == b"MSH|big" + b"x" * 8185


def test_several_megabytes_arrive_in_small_packets():
    message, deframer = b"MSH|" + b"1^" * 3_000_000, Deframer(2**23)
    stream = frame(message)
    assert deframer.feed(stream[:10]) == []
    assert deframer.mid_frame
    assert drain(deframer, (stream[at : at + 1460] for at in range(10, len(stream), 1460))) == [message]


def test_an_abandoned_frame_is_not_joined_to_the_next_but_a_vertical_tab_is_text():
    assert Deframer(99).feed(b"\x0bMSH|half" + frame(b"MSH|one\x0btwo")) == [b"MSH|one\x0btwo"]
