"""Draws each lead's median beat over the previous ECG's, with the ST level and error of derived leads."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ecgderive_plugins.statements import advised_leads
from ecgderive_plugins.writers.common.display import corners
from ecgderive_plugins.writers.common.labels import UV
from ecgderive_plugins.writers.report import ecg_paper, styles
from ecgderive_plugins.writers.report.ecg_paper import LABEL_MM, MM_PER_MV, MM_PER_S
from ecgderive_plugins.writers.report.footnotes import DASH, Footnotes
from ecgderive_plugins.writers.report.leads import Lead, further_leads, standard_leads
from ecgderive_plugins.writers.report.pdf.fonts import width_mm, wrap
from ecgderive_plugins.writers.report.pdf.page import Page, Pen, Style
from ecgderive_plugins.writers.report.sheets import LINE_MM, TITLE_MM, WIDTH_MM, Sheets
from ecgderive_schemas import Result
from ecgderive_schemas.base import Floats
from ecgderive_schemas.beats import MedianBeat

_CELLS, _CELL_MM = 13, 18.4
_GUTTER_MM = WIDTH_MM - _CELLS * _CELL_MM
_CELL_MS = (_CELL_MM - 1) / MM_PER_S * 1000
_BOTH_ROWS_MM = 58
"""The height that the paper of both rows may take before the gain is halved."""
_MARGIN_MS = 40
_TOLERANCE_MM = 0.05


@dataclass(frozen=True)
class _Beats:
    """One ECG's median beats, cut to the part that is shown."""

    times_ms: Floats
    """From the left edge of a cell."""
    leads_mv: dict[str, Floats]


def draw_median_beats(sheets: Sheets, result: Result, previous: Result | None, footnotes: Footnotes) -> None:
    if not (result.beats and (beat := result.beats.median)):
        return
    rows = [standard_leads(result)]
    further = list(further_leads(result).items())
    rows += [dict(further[first : first + _CELLS]) for first in range(0, len(further), _CELLS)]
    onset_ms = _qrs_onset_in_cell_ms(beat)
    shown = [_cut(beat, {name: lead for row in rows for name, lead in row.items()}, onset_ms)]
    if previous and previous.beats and previous.beats.median:
        shown.insert(
            0, _cut(previous.beats.median, standard_leads(previous) | further_leads(previous), onset_ms)
        )
    reaches_mv = _reaches_mv(shown)
    rows = [kept for row in rows if (kept := {name: row[name] for name in row if name in reaches_mv})]
    heights_mv = [max(1, *(reaches_mv[name][1] - reaches_mv[name][0] for name in row)) for row in rows]
    gains = [float(MM_PER_MV)] * len(rows)
    while sum(needed_mm := [each * gain + 2 for each, gain in zip(heights_mv, gains, strict=True)]) > max(
        _BOTH_ROWS_MM, 14 * len(rows)
    ):
        gains[needed_mm.index(max(needed_mm))] /= 2

    legend = ["Previous ECG in grey, aligned at QRS onset"] if len(shown) > 1 else []
    sheets.title("Median beats", [*legend, f"{MM_PER_S} mm/s"], False, (sheets.left, sheets.right))
    sheets.y += TITLE_MM - 0.5
    spare_mm = min(6, max(0, _BOTH_ROWS_MM - sum(needed_mm)) / len(rows))
    for number, (row, gain, height_mm) in enumerate(zip(rows, gains, needed_mm, strict=True)):
        sheets.reserve(LABEL_MM + height_mm + spare_mm + 4 * LINE_MM)
        _draw_row(sheets, row, shown, reaches_mv, gain, int(height_mm + spare_mm + 0.5))
        if number:
            _draw_levels(sheets, result, row, footnotes)
        sheets.y += 1.5


def _qrs_onset_in_cell_ms(beat: MedianBeat) -> float:
    """Returns the time before QRS onset that a cell shows: room for P, unless the end of T needs it."""
    at = beat.boundaries
    before_ms = at.qrs_onset_ms - (at.p_onset_ms if at.p_onset_ms is not None else at.qrs_onset_ms - 100)
    after_ms = (at.t_end_ms if at.t_end_ms is not None else at.qrs_end_ms + 300) - at.qrs_onset_ms
    return max(_MARGIN_MS, min(before_ms + _MARGIN_MS, _CELL_MS - after_ms - _MARGIN_MS))


def _cut(beat: MedianBeat, leads: Mapping[str, Lead], onset_ms: float) -> _Beats:
    at = beat.boundaries
    start_ms = at.qrs_onset_ms - onset_ms
    # At a fast rate the next beat follows soon after T.
    end_ms = (at.t_end_ms if at.t_end_ms is not None else at.qrs_end_ms + 300) + 2 * _MARGIN_MS
    window = beat.window(start_ms, min(end_ms, start_ms + _CELL_MS))
    times_ms = (
        np.arange(window.start, window.stop) * (1000 / beat.signals.rate_hz) - beat.fiducial_ms - start_ms
    )
    medians = {name: lead.median_uv for name, lead in leads.items() if lead.median_uv is not None}
    return _Beats(times_ms.clip(0), {name: median_uv[window] / 1000 for name, median_uv in medians.items()})


def _reaches_mv(shown: list[_Beats]) -> dict[str, tuple[float, float]]:
    """Returns how far below and above zero each of the latest ECG's leads reaches, in any of the ECGs."""
    reaches_mv = dict.fromkeys(shown[-1].leads_mv, (0.0, 0.0))
    for leads_mv in filter(None, (each.leads_mv for each in shown)):
        rows = np.array(list(leads_mv.values()))
        for name, low, high in zip(
            leads_mv, rows.min(axis=1).tolist(), rows.max(axis=1).tolist(), strict=True
        ):
            if name in reaches_mv:
                reaches_mv[name] = min(reaches_mv[name][0], low), max(reaches_mv[name][1], high)
    return reaches_mv


def _draw_row(
    sheets: Sheets,
    row: Mapping[str, Lead],
    shown: list[_Beats],
    reaches_mv: Mapping[str, tuple[float, float]],
    gain: float,
    height_mm: int,
) -> None:
    page, left, top = sheets.page, sheets.left, sheets.y + LABEL_MM + 0.3
    paper = styles.DERIVED if any(lead.is_derived for lead in row.values()) else styles.RECORDED
    ecg_paper.draw_paper(page, (left, top), (0, 0, WIDTH_MM, height_mm), paper)
    page.box(left, top, WIDTH_MM, height_mm, Pen(0.25))
    page.text(left, top - 1, f"{gain:.3g} mm/mV", styles.SMALL if gain == MM_PER_MV else styles.TABLE_HEAD)
    low_mv, high_mv = min(reaches_mv[name][0] for name in row), max(1, *(reaches_mv[name][1] for name in row))
    common = top + height_mm * high_mv / (high_mv - low_mv)
    ecg_paper.draw_pulse(
        page, left, min(max(common, top + gain + 1), top + height_mm - 1), [gain], paper.trace
    )
    baselines = {}
    for number, (name, lead) in enumerate(row.items()):
        x = _GUTTER_MM + number * _CELL_MM
        short = wrap(name, _CELL_MM - 10.5, styles.STRONG.size_pt, bold=True)[0]
        ecg_paper.draw_label(page, left + x, top - 0.3, short, lead.is_derived)
        # All beats share a baseline, but for one that would then leave the paper.
        low_mv, high_mv = reaches_mv[name]
        baselines[name] = (
            x,
            min(max(common, top + high_mv * gain + 0.7), top + height_mm + low_mv * gain - 0.7),
        )
    for beats in shown:
        _draw_beats(
            page, left, beats, baselines, gain, paper.trace if beats is shown[-1] else styles.PREVIOUS
        )
    sheets.y = top + height_mm


def _draw_beats(
    page: Page,
    left: float,
    beats: _Beats,
    baselines: Mapping[str, tuple[float, float]],
    gain: float,
    pen: Pen,
) -> None:
    places = [(x, y, beats.leads_mv[name]) for name, (x, y) in baselines.items() if name in beats.leads_mv]
    if not places:
        return
    # The NaN after each beat lifts the pen.
    xs, ys = np.full((2, len(places), len(beats.times_ms) + 1), math.nan)
    lefts, bases, beats_mv = (np.array(each) for each in zip(*places, strict=True))
    xs[:, :-1] = (lefts - _GUTTER_MM)[:, None] + beats.times_ms * (MM_PER_S / 1000)
    ys[:, :-1] = bases[:, None] - beats_mv * gain
    kept = corners(ys.ravel(), _TOLERANCE_MM)
    page.curve(left + _GUTTER_MM, xs.ravel()[kept], ys.ravel()[kept], pen)


def _draw_levels(sheets: Sheets, result: Result, row: Mapping[str, Lead], footnotes: Footnotes) -> None:
    """Draws a table under the beats, with one column for each. A line that would be empty is left out."""
    if not (measured := result.measurements):
        return
    advised = advised_leads(result)
    intervals = {name: result.intervals_90.get(f"lead_st_j_uv.{name}") for name in row}
    lines = {
        "ST at J, µV": {name: UV.signed(level) for name, level in measured.lead_st_j_uv.items()},
        "90 % interval": {
            name: " to ".join(map(UV.signed, each)) for name, each in intervals.items() if each
        },
        "ST at J+60, µV": {name: UV.signed(level) for name, level in measured.lead_st_j60_uv.items()},
    }
    note = footnotes.cite("lead_st_j_uv") if measured.lead_st_j_uv else ""
    for number, (head, cells) in enumerate(lines.items()):
        if cells.keys() & row.keys():
            y = sheets.y = sheets.y + LINE_MM
            sheets.page.text(sheets.left, y - 0.2, f"{head} ({note[-1]})" if note else head, styles.TINY)
            for column, name in enumerate(row):
                text = cells.get(name, DASH)
                size_pt = min(7, 7 * (_CELL_MM - 1) / width_mm(text, 7))
                style = Style(7, True, styles.RED) if name in advised and number == 0 else Style(size_pt)
                x = sheets.left + _GUTTER_MM + (column + 0.45) * _CELL_MM
                sheets.page.text(x, y - 0.2, text, style, "centre")
