"""How the console names things and writes values."""

from collections.abc import Callable
from datetime import datetime
from typing import Any

from ecgderive.store.columns import now

ROLES = {
    "vcg": "Vectorcardiogram",
    "extra": "Posterior and right-sided leads",
    "ecg": "12 leads from Frank leads",
}
STATUSES = {
    "derived": "Derived",
    "held": "Held",
    "undelivered": "Not yet delivered",
    "queued": "Waiting",
    "running": "In progress",
    "skipped": "Skipped",
    "rejected": "Rejected",
    "failed": "Set aside",
}
GRADES = {"good": "Good", "doubtful": "Doubtful", "unusable": "Unusable"}
FLAGS = {
    "electrode_swap": "Suspected swap",
    "noise": "Noise",
    "baseline_wander": "Baseline wander",
    "flat_lead": "Flat lead",
    "clipped": "Clipped",
    "missing_samples": "Missing samples",
    "limb_leads_inconsistent": "Limb leads disagree",
    "reconstruction_error": "Poor reconstruction",
    "few_beats": "Few beats",
    "paced": "Paced",
    "derived_input": "Input was derived",
    "placement_mismatch": "Other placement",
}
CHANNELS = {"dicom": "DICOM", "hl7": "HL7", "folder": "folder", "http": "HTTP", "celery": "Celery"}
CONDITIONS = {
    "calling_ae_title": "Calling AE title",
    "hl7_application": "HL7 application",
    "hl7_facility": "HL7 facility",
    "station": "Station",
    "placement": "Electrode placement",
}
PLACEMENTS = {
    "standard": "Standard",
    "mason-likar": "Mason-Likar",
    "frank": "Frank",
    "other": "Other",
    "unspecified": "Not stated",
}
SEARCH_FIELDS = {
    "patient": "Patient id or name",
    "accession": "Accession",
    "since": "Received from",
    "until": "Received until",
    "source": "Source",
    "station": "Station",
    "status": "Status",
    "grade": "Grade",
    "flag": "Flag",
    "matrix": "Matrix",
}
ACTIONS = {
    "retry": "Reads again what gave no result, and tries waiting deliveries at once.",
    "release": "Sends results that were held because they are unusable. "
    "Clinicians will see them, with the warning.",
    "reprocess": "Derives again with the matrices now in force. Where those differ, new objects are sent, "
    "and the old ones stay in the PACS.",
}
AUDITED = {
    "ecg.search": "Searched",
    "ecg.view": "Viewed",
    "ecg.download": "Downloaded",
    "ecg.export": "Exported",
    "ecg.trial": "Tried a matrix on",
    "job.retry": "Retried",
    "job.release": "Released",
    "job.reprocess": "Reprocessed",
    "job.erase": "Erased",
    "matrix.add": "Stored a matrix",
    "matrix.override": "Overrode the checks",
    "matrix.activate": "Activated",
    "matrix.roll_back": "Rolled back to",
    "rule.add": "Added a rule",
    "rule.change": "Changed a rule",
    "rule.move": "Moved a rule",
    "rule.remove": "Removed a rule",
    "login": "Logged in",
    "login.failed": "Failed to log in",
    "logout": "Logged out",
    "user.add": "Added a user",
    "user.password": "Set a password",
    "user.remove": "Removed a user",
    "token.create": "Created a token",
    "token.revoke": "Revoked a token",
}


def when(time: datetime | None, seconds: bool = False) -> str:
    """In the server's zone. A time with no zone is a cart's own, and is shown as it was given."""
    if time is None:
        return ""
    return (time.astimezone() if time.tzinfo else time).strftime("%Y-%m-%d %H:%M" + ":%S" * seconds)


def age(time: datetime) -> str:
    passed_s = max((now() - time).total_seconds(), 0)
    for unit, size_s in (("days", 86400), ("h", 3600), ("min", 60)):
        if passed_s >= 2 * size_s:
            return f"{passed_s // size_s:.0f} {unit}"
    return f"{passed_s:.0f} s"


def person(name: str | None) -> str:
    """DICOM's family^given as "family, given", in each script in which the name is given."""
    scripts = (each.partition("^") for each in (name or "").split("="))
    spelled = (filter(None, (family, others.replace("^", " ").strip())) for family, _, others in scripts)
    return " / ".join(filter(None, map(", ".join, spelled)))


def counted(count: int, noun: str = "") -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}" if noun else f"{count:,}"


def sentence(message: str) -> str:
    """Refusals are written to follow "error: ". One that starts with a name keeps its spelling."""
    first = message.partition(" ")[0]
    is_name = not first.isalpha() or not first.islower() or " fails the checks" in message
    return (message if is_name else message[0].upper() + message[1:]).rstrip(".") + "."


FILTERS: dict[str, Callable[..., Any]] = {
    each.__name__: each for each in (when, age, person, counted, sentence)
}
