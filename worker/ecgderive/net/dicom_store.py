"""Sends a stored file by C-STORE as it is.

pynetdicom would parse the file, encode it again, and encode the request's command twice. For a result's
three objects that is a fifth of what deriving them costs.
"""

import struct
from collections.abc import Iterator
from io import BytesIO
from typing import Any

from pydicom import dcmread, uid
from pynetdicom import evt
from pynetdicom.dimse_primitives import C_STORE
from pynetdicom.pdu import P_DATA_TF
from pynetdicom.pdu_primitives import P_DATA

from ecgderive_schemas import Output

_META_AT = 144
"""After the preamble, the prefix, and the element that gives the length of the file meta."""
_C_STORE_RQ, _LOW_PRIORITY, _HAS_DATA_SET = 0x0001, 0x0002, 0x0001
_COMMAND, _LAST_FRAGMENT, _ITEM_HEADER_BYTES = 0b01, 0b10, 6
_PDU_HEADER, _P_DATA_TF = struct.Struct(">BxI"), 0x04
"""PS3.8 annex E.2 and section 9.3.5."""


def store_file(association: Any, file: Output, message_id: int) -> int | None:
    """Returns the peer's status, or None if no valid answer came. The association is `associate`'s."""
    meta_end = _META_AT + int.from_bytes(file.content[_META_AT - 4 : _META_AT], "little")
    is_explicit = uid.ExplicitVRLittleEndian.encode() + b"\0" in file.content[_META_AT:meta_end]
    context_ids = [
        each.context_id
        for each in association.accepted_contexts
        if (each.abstract_syntax, each.transfer_syntax) == (file.sop_class_uid, [uid.ExplicitVRLittleEndian])
    ]
    if not (is_explicit and context_ids):
        converted = association.send_c_store(dcmread(BytesIO(file.content)), message_id)
        return int(converted.Status) if "Status" in converted else None
    evt.trigger(association, evt.EVT_DIMSE_SENT, {"message": None})
    primitive = P_DATA()
    primitive.presentation_data_value_list.extend(
        (context_ids[0], fragment)
        for part, kind in ((_command(file, message_id), _COMMAND), (file.content[meta_end:], 0))
        for fragment in _fragments(part, kind, association.dimse.maximum_pdu_size)
    )
    association.dul.send_pdu(primitive)
    # The reactor takes no messages on our associations, so it need not be paused.
    _, answer = association.dimse.get_msg(block=True)
    return answer.Status if isinstance(answer, C_STORE) and answer.is_valid_response else None


def write_fragments_together(association: Any) -> None:
    """Makes the association send each fragment of a P-DATA as a PDU, and all of them in one write."""
    dul, send_other = association.dul, association.dul._send

    def send(pdu: object) -> None:
        if not (isinstance(pdu, P_DATA_TF) and dul.socket):
            send_other(pdu)
            return
        items = (each.encode() for each in pdu.presentation_data_value_items)
        dul.socket.send(
            memoryview(b"".join(_PDU_HEADER.pack(_P_DATA_TF, len(each)) + each for each in items))
        )

    dul._send = send


def _command(file: Output, message_id: int) -> bytes:
    """Returns the command set of a C-STORE request (PS3.7 section 9.3.1.1)."""

    def element(number: int, value: str | int) -> bytes:
        body = struct.pack("<H", value) if isinstance(value, int) else value.encode() + bytes(len(value) % 2)
        return struct.pack("<HHI", 0, number, len(body)) + body

    elements = b"".join(
        [
            element(0x0002, file.sop_class_uid),
            element(0x0100, _C_STORE_RQ),
            element(0x0110, message_id),
            element(0x0700, _LOW_PRIORITY),
            element(0x0800, _HAS_DATA_SET),
            element(0x1000, file.sop_instance_uid),
        ]
    )
    return struct.pack("<HHII", 0, 0, 4, len(elements)) + elements


def _fragments(part: bytes, kind: int, most_pdu_bytes: int) -> Iterator[bytes]:
    """Yields each fragment behind its message control header. A limit of 0 is none."""
    step = max((most_pdu_bytes - _ITEM_HEADER_BYTES) // 2 * 2, 2) if most_pdu_bytes else len(part)
    for at in range(0, len(part), step):
        yield bytes([kind | _LAST_FRAGMENT * (at + step >= len(part))]) + part[at : at + step]
