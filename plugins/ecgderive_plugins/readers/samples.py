"""Samples that are written as text: decimal numbers, or Base64."""

import binascii
import re

import numpy as np

from ecgderive_schemas import UnusableEcg
from ecgderive_schemas.base import Floats

_CHUNK = re.compile(r".{1,65536}\S{0,64}", re.S)
_NUMERIC = b"0123456789+-.eE \t\r\nnaNA"


def decimals(text: str, what: str, gaps: re.Pattern[str] | None = None) -> Floats:
    """Numbers between white space. `nan`, and whatever `gaps` matches, is a missing sample."""
    refusal = UnusableEcg(f"the samples of {what} are not all numbers; check the sender's export")
    parts = [np.empty(0)]
    # In chunks, since a list of words takes twenty times the memory of its text.
    for chunk in _CHUNK.finditer(text):
        words = (gaps.sub("nan", chunk[0]) if gaps else chunk[0]).encode("ascii", "replace")
        if words.translate(None, _NUMERIC) or text[chunk.end() : chunk.end() + 1].strip():
            raise refusal
        try:
            parts.append(np.array(list(map(float, words.split()))))
        except ValueError:
            raise refusal from None
        if (np.abs(parts[-1]) > 1e15).any():
            raise refusal
    return np.concatenate(parts)


def base64_bytes(text: str, what: str) -> bytes:
    try:
        return binascii.a2b_base64(text.encode("ascii").translate(None, b" \t\r\n"), strict_mode=True)
    except ValueError:
        raise UnusableEcg(f"the samples of {what} are not valid Base64; export the ECG again") from None
