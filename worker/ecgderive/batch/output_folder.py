"""Gives each derived file a folder of its own."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ecgderive import pipeline
from ecgderive_schemas import Output, Result

_OUR_FILES = (
    *(f"{name}.dcm" for name in pipeline.DEFAULT_OBJECTS),
    *(f"derived.{ending}" for ending in ("csv", "dat", "edf", "hea")),
    *("report.pdf", "median.csv", "beats.csv"),
)


class OutputFolder:
    """The output folder. An input replaces only what the same input left there in an earlier run."""

    def __init__(self, root: Path) -> None:
        root.mkdir(parents=True, exist_ok=True)
        self._root = root
        self._numbers: dict[str, Iterator[int]] = {}
        self._used: set[str] = set()
        self._left_by: dict[str | None, list[Path]] = {}

    def _folder_for(self, path: Path, name: str | None) -> Path:
        """Returns STEM, STEM-2 and so on: one that this input had before, or else the first that is free."""
        stem = path.stem[:120].strip(".") or "ecg"
        numbers = self._numbers.setdefault(stem.casefold(), itertools.count(1))
        while not self._left_by.get(name):
            number = next(numbers)
            folder = self._root / (stem if number == 1 else f"{stem}-{number}")
            if folder.name.casefold() in self._used:
                continue
            self._used.add(folder.name.casefold())
            if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
                return folder
            with suppress(OSError, ValueError):
                earlier = Result.model_validate_json((folder / "result.json").read_bytes())
                self._left_by.setdefault(earlier.input, []).append(folder)
        return self._left_by[name].pop(0)

    def put(self, path: Path, result: Result, files: list[Output]) -> Path:
        """Writes one result and its files, and returns their folder."""
        folder = self._folder_for(path, result.input)
        try:
            folder.mkdir()
        except FileExistsError:
            for stale in [each for each in folder.iterdir() if each.name in _OUR_FILES]:
                stale.unlink()
        (folder / "result.json").write_text(result.model_dump_json(indent=2) + "\n", encoding="utf-8")
        for file in files:
            (folder / file.name).write_bytes(file.content)
        return folder
