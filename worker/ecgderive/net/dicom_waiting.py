"""Makes the two threads of a pynetdicom association sleep until there is something to do.

Left alone, each looks for work every millisecond, and 40 idle associations take a whole core.
"""

import select
import socket
import threading
from contextlib import suppress
from typing import Any

from pynetdicom import evt

_TIMERS_S = 0.25
"""How often they still wake, to look at their timers. Nothing else waits for this."""


def stop_polling(association: Any) -> None:
    """Replaces both threads' polling with waiting. Call it when the connection has just opened."""
    _SocketWait(association)
    _ReactorWait(association)


class _SocketWait:
    """Blocks the socket's thread until the peer writes, or another thread has a PDU to send."""

    def __init__(self, association: Any) -> None:
        self._dul = dul = association.dul
        self._wake_reader, self._wake_writer = socket.socketpair()
        self._wake_writer.setblocking(False)
        self._closing, self._is_waiting = threading.Lock(), False
        self._read_if_ready, dul._is_transport_event = dul._is_transport_event, self._read
        self._enqueue, dul.send_pdu = dul.send_pdu, self._send
        association.bind(evt.EVT_CONN_CLOSE, self._close)

    def _read(self) -> bool:
        if self._read_if_ready():
            return True
        self._is_waiting = True
        if self._dul.event_queue.empty() and self._dul.to_provider_queue.empty():
            # Either socket may be closed by now, which pynetdicom then finds for itself.
            with suppress(OSError, TypeError, ValueError):
                sockets = [self._wake_reader, self._dul.socket.socket]
                if self._wake_reader in select.select(sockets, [], [], _TIMERS_S)[0]:
                    self._wake_reader.recv(4096)
        self._is_waiting = False
        # Left with no event, pynetdicom would sleep before it looked again.
        return (
            self._dul.event_queue.empty()
            and not self._dul._process_recv_primitive()
            and self._read_if_ready()
        )

    def _send(self, primitive: object) -> None:
        self._enqueue(primitive)
        if self._is_waiting:
            self._is_waiting = False
            with self._closing, suppress(OSError):
                self._wake_writer.send(b"!")

    def _close(self, _event: evt.Event) -> None:
        with self._closing:
            self._wake_writer.close()
            self._wake_reader.close()


class _ReactorWait:
    """Blocks the reactor thread at its checkpoint, where it counts as paused and delays no request."""

    def __init__(self, association: Any) -> None:
        self._association = association
        # On an association that we opened, messages go to the thread that waits for them.
        messages = [association.dimse.msg_queue] if association.is_acceptor else []
        self._queues = *messages, association.dul.to_user_queue
        self._woken, self._is_closed = threading.Event(), False
        checkpoint = association._reactor_checkpoint
        self._pass_checkpoint, checkpoint.wait = checkpoint.wait, self._wait
        association.bind(evt.EVT_FSM_TRANSITION, self._after_each_pdu)
        association.bind(evt.EVT_CONN_CLOSE, self._close)

    def _has_work(self) -> bool:
        return self._is_closed or not all(each.empty() for each in self._queues)

    def _wait(self) -> None:
        self._woken.clear()
        if not self._has_work():
            self._woken.wait(_TIMERS_S)
        while not self._pass_checkpoint(_TIMERS_S):
            # The thread that serves an N-EVENT-REPORT resets this, and a request would wait for it for ever.
            self._association._is_paused = True

    def _after_each_pdu(self, _event: evt.Event) -> None:
        if self._has_work():
            self._woken.set()

    def _close(self, _event: evt.Event) -> None:
        self._is_closed = True
        self._woken.set()
