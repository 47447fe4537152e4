"""HL7 timestamps."""

import re
from datetime import datetime, timedelta, timezone

_ISO_PUNCTUATION = re.compile(r"^(\d{4})-(\d\d)-(\d\d)[T ]?")
_TIMESTAMP = re.compile(
    r"(\d{4})(\d\d)(\d\d)(?:(\d\d)(?:(\d\d)(?:(\d\d)[.,]?(\d{0,9}))?)?)? ?(Z|[-+]\d\d(?:\d\d)?)?", re.ASCII
)


def parse_time(text: str) -> datetime | None:
    """None unless `text` gives at least a valid day. Takes a fraction without its dot, and ISO 8601."""
    match = _TIMESTAMP.fullmatch(_ISO_PUNCTUATION.sub(r"\1\2\3", text).replace(":", ""))
    if not match:
        return None
    year, month, day, hour, minute, second = (int(part or 0) for part in match.groups()[:6])
    microsecond = int((match[7] or "").ljust(6, "0")[:6])
    try:
        moment = datetime(year, month, day, hour, minute, min(second, 59), microsecond, _zone(match[8]))
    except ValueError:
        return None
    # Placeholders such as 00010101 and 99991231 overflow once a zone is applied.
    return moment if 1800 < year < 3000 and second <= 60 else None


def _zone(text: str | None) -> timezone | None:
    if not text:
        return None
    offset = timedelta(hours=int(text[1:3] or 0), minutes=int(text[3:] or 0))
    return timezone(-offset if text[0] == "-" else offset)


def format_time(moment: datetime | None) -> str:
    return moment.strftime("%Y%m%d%H%M%S%z")[:19] if moment else ""
