"""MLLP framing: 0x0B, the message, 0x1C 0x0D."""

from ecgderive_schemas import EcgDeriveError

_START = b"\x0b"
_END = b"\x1c"
_HEAD_BYTES = 8192


class FrameTooLarge(EcgDeriveError):
    """`head` is the start of the oversized message; `frames` are whole ones that came before it."""

    def __init__(self, max_bytes: int, head: bytes, frames: list[bytes]) -> None:
        super().__init__(f"the message is larger than the limit of {max_bytes:,} bytes")
        self.head = head
        self.frames = frames


def frame(message: bytes) -> bytes:
    return _START + message + _END + b"\r"


class Deframer:
    """Finds the messages in one connection's bytes. Whatever lies between frames is passed over.

    It stays usable after `FrameTooLarge`: the rest of that frame is dropped, and the next `feed`,
    which may be empty, goes on from there.
    """

    def __init__(self, max_bytes: int) -> None:
        self._max_bytes = max_bytes
        self._body: bytearray | None = None
        self._dropping = False
        self._unread = b""

    @property
    def mid_frame(self) -> bool:
        return self._body is not None or self._dropping

    def feed(self, chunk: bytes) -> list[bytes]:
        """The messages that `chunk` completes."""
        chunk, self._unread = self._unread + chunk, b""
        frames: list[bytes] = []
        at = 0
        while at < len(chunk):
            if self._body is None:
                at = chunk.find(_END if self._dropping else _START, at) + 1
                if not at:
                    break
                self._body = None if self._dropping else bytearray()
                self._dropping = False
                continue
            end = chunk.find(_END, at)
            stop = len(chunk) if end < 0 else end
            if len(self._body) + stop - at > self._max_bytes:
                head = bytes(self._body[:_HEAD_BYTES]) + chunk[at : min(stop, at + _HEAD_BYTES)]
                self._body, self._dropping, self._unread = None, True, chunk[stop:]
                raise FrameTooLarge(self._max_bytes, head[:_HEAD_BYTES], frames)
            self._body += chunk[at:stop]
            at = stop + 1
            if end >= 0:
                # A sender that gave up half-way starts again without closing its frame. A lone 0x0B
                # is no such start: word processors put it into text as a line break.
                frames.append(bytes(self._body[self._body.rfind(_START + b"MSH") + 1 :]))
                self._body = None
        return frames
