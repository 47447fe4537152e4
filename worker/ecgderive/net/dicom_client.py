"""Opens associations to other DICOM systems."""

from collections.abc import Iterable
from io import BytesIO
from typing import Any

from pydicom import dcmread, uid
from pynetdicom import AE, build_context, build_role, evt
from pynetdicom.association import Association
from pynetdicom.dimse_primitives import C_STORE

from ecgderive.net.dicom_socket import VERIFICATION, LimitedSocket
from ecgderive.net.peer import PeerError, cause
from ecgderive.settings.peers import DicomAddress
from ecgderive_schemas import Output

_MEGABYTE = 1 << 20
_META_AT = 144
"""After the preamble, the prefix, and the element that gives the length of the file meta."""
# A context for each syntax lets us choose the explicit one, in which our objects are stored.
_SYNTAXES = (uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian)


class NothingAccepted(PeerError):
    """The peer answers, but takes none of the proposed SOP classes."""


def associate(
    peer: DicomAddress,
    own_ae_title: str,
    sop_classes: Iterable[str],
    *,
    as_scp: Iterable[str] = (),
    handlers: Iterable[Any] = (),
    largest_reply_bytes: int = _MEGABYTE,
) -> Association:
    """Returns an established association, or raises `PeerError`. `as_scp` are classes that we serve on it."""
    entity = AE(peer.calling_ae_title or own_ae_title)
    entity.dimse_timeout = entity.network_timeout = peer.timeout_s
    entity.connection_timeout = entity.acse_timeout = peer.timeout_s / 2
    connected = False

    def opened(event: evt.Event) -> None:
        nonlocal connected
        connected = True
        _keep_answers_from_the_reactor(event.assoc)
        LimitedSocket(
            event.assoc,
            timeout_s=peer.timeout_s,
            pdu_timeout_s=peer.timeout_s,
            budget_bytes=largest_reply_bytes,
        )

    # With C-ECHO among them, the association usually stands even if the peer takes none of the others.
    proposed = sorted({VERIFICATION, *sop_classes, *as_scp})
    address = f"{peer.host}:{peer.port}"
    try:
        association = entity.associate(
            peer.host,
            peer.port,
            contexts=[build_context(each, syntax) for each in proposed for syntax in _SYNTAXES],
            ae_title=peer.ae_title,
            max_pdu=_MEGABYTE // 8,
            ext_neg=[build_role(each, scp_role=True) for each in as_scp],
            tls_args=(peer.tls.context(), peer.host) if peer.tls else None,
            evt_handlers=[(evt.EVT_CONN_OPEN, opened), *handlers],
        )
    except OSError as error:
        raise PeerError(f"cannot connect to {address}: {cause(error)}") from None
    if association.is_established:
        return association
    if not connected:
        raise PeerError(f"cannot connect to {address}" + " with TLS" * bool(peer.tls))
    if association.is_rejected:
        raise PeerError(f"{address} rejected the association; check the AE titles on both sides")
    if association.rejected_contexts:
        raise NothingAccepted(f"{address} accepts none of the SOP classes that were proposed")
    raise PeerError(f"{address} aborted the association, or did not answer in time")


def store_file(association: Any, file: Output, message_id: int) -> int | None:
    """Sends one of our files by C-STORE, and returns the status, or None if no valid answer came.

    `send_c_store` would parse the file and encode it again. That is left for peers that need implicit VR.
    """
    stored_as = (file.sop_class_uid, [uid.ExplicitVRLittleEndian])
    contexts = (
        each
        for each in association.accepted_contexts
        if (each.abstract_syntax, each.transfer_syntax) == stored_as
    )
    meta_end = _META_AT + int.from_bytes(file.content[_META_AT - 4 : _META_AT], "little")
    is_explicit = uid.ExplicitVRLittleEndian.encode() + b"\0" in file.content[_META_AT:meta_end]
    if not (is_explicit and (context := next(contexts, None))):
        status: int | None = association.send_c_store(dcmread(BytesIO(file.content)), message_id).get(
            "Status"
        )
        return status
    request = C_STORE()
    request.MessageID, request.DataSet = message_id, BytesIO(file.content[meta_end:])
    request.AffectedSOPClassUID = uid.UID(file.sop_class_uid)
    request.AffectedSOPInstanceUID = uid.UID(file.sop_instance_uid)
    # The reactor takes no messages on our associations, so it need not be paused.
    association.dimse.send_msg(request, context.context_id)
    _, answer = association.dimse.get_msg(block=True)
    return answer.Status if isinstance(answer, C_STORE) and answer.is_valid_response else None


def accepted_classes(association: Association) -> set[str]:
    return {str(context.abstract_syntax) for context in association.accepted_contexts}


def _keep_answers_from_the_reactor(association: Any) -> None:
    """Stops pynetdicom's reactor from reading messages, as on a busy machine it can drop an answer.

    The requests that we serve, C-GET's stores and commitment reports, do not pass through the reactor.
    """
    get_message = association.dimse.get_msg
    association.dimse.get_msg = lambda block=False: get_message(block) if block else (None, None)
