"""Files that a user names: which there are, and the messages in each."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

from ecgderive_plugins import readers
from ecgderive_plugins.readers.limits import MAX_MESSAGE_BYTES
from ecgderive_schemas import Ecg

Message = Callable[[], Ecg]
"""Reads one message when called, so that a bad one does not hide the others of its file."""

_INDEXES = {"dicomdir", "records", "thumbs.db", "desktop.ini"}


def find_inputs(paths: Iterable[Path], skipping: Path | None = None) -> list[Path]:
    """Each named file, and the files below each named folder. A WFDB record is its `.hea` file.

    `skipping` is the output folder, in case it lies inside an input folder.
    """
    found: list[Path] = []
    for path in paths:
        if path.is_dir():
            skipped = (
                skipping.resolve() if skipping and path.resolve() in skipping.resolve().parents else None
            )
            found += [each for each in _below(path) if not (skipped and skipped in each.resolve().parents)]
        elif path.suffix in (".dat", "") and path.with_suffix(".hea").is_file():
            found.append(path.with_suffix(".hea"))
        else:
            found.append(path)
    return list(dict.fromkeys(found))


def _below(folder: Path) -> list[Path]:
    files = sorted(
        path
        for path in folder.rglob("*")
        if path.is_file()
        and path.name.lower() not in _INDEXES
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
    )
    records = {path.with_suffix("") for path in files if path.suffix == ".hea"}
    # The signal and annotation files of a record share its stem; an ECG in another format may too.
    return [
        path
        for path in files
        if path.with_suffix("") not in records
        or path.suffix.lower() in (".hea", ".dcm", ".xml", ".hl7", ".json")
    ]


def read_bytes(path: Path) -> bytes:
    """The file, or just enough of an oversized one for the reader to refuse it."""
    with path.open("rb") as file:
        return (
            file.read() if 0 < path.stat().st_size <= MAX_MESSAGE_BYTES else file.read(MAX_MESSAGE_BYTES + 1)
        )


def messages(path: Path) -> list[Message]:
    if path.suffix == ".hea":
        from ecgderive_plugins.readers.wfdb import read_record

        return [partial(read_record, path)]
    return messages_in(read_bytes(path))


def messages_in(data: bytes) -> list[Message]:
    return [partial(readers.read, part) for part in split(data)]


def split(data: bytes) -> list[bytes]:
    """At least one part, so that an empty batch or an oversized file still gets its outcome."""
    return (len(data) <= MAX_MESSAGE_BYTES and readers.split(data)) or [data]
