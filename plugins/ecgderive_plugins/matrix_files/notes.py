"""The comment lines under an exported table, which hold all that its cells cannot."""

import hashlib
import json
import re
from typing import Any

from ecgderive_plugins.matrix_files.grids import Grid
from ecgderive_schemas import Matrix

_FIELDS = {"placement", "citation", "errors", "provenance"}
_NOTE = re.compile(r"# (\w+) = (.*)")


def notes_on(matrix: Matrix) -> list[str]:
    fields = matrix.model_dump(mode="json", include=_FIELDS, exclude_defaults=True)
    if fields:
        fields["checksum"] = _checksum(matrix)
    return [f"# {key} = {json.dumps(value)}" for key, value in fields.items()]


def noted_fields(grid: Grid, matrix: Matrix) -> dict[str, Any]:
    """Errors that were measured for other numbers than the table now holds are left behind."""
    fields = {}
    for row in grid:
        if row.cells and (match := _NOTE.fullmatch(row.cells[0].strip())):
            try:
                fields[match[1]] = json.loads(match[2])
            except (ValueError, RecursionError):
                fields[match[1]] = match[2]
    if fields.get("checksum") != _checksum(matrix):
        edited = {"citation": f"Edited from: {fields['citation']}"} if "citation" in fields else {}
        fields = {key: fields[key] for key in fields.keys() & {"placement"}} | edited
    return {key: value for key, value in fields.items() if key in _FIELDS}


def _checksum(matrix: Matrix) -> str:
    # A spreadsheet that only opens and saves the table still drops the last digits.
    cells = sorted(
        (output, lead, round(value, 6) + 0.0)
        for output, row in zip(matrix.outputs, matrix.coefficients, strict=True)
        for lead, value in zip(matrix.inputs, row, strict=True)
    )
    return hashlib.sha256(json.dumps(cells).encode()).hexdigest()[:12]
