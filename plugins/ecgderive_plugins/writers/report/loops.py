"""Draws the P, QRS and T loops in three planes and in 3-D, over the previous ECG's."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ecgderive_plugins.writers.common.planes import View
from ecgderive_plugins.writers.report import styles
from ecgderive_plugins.writers.report.pdf.fonts import width_mm
from ecgderive_plugins.writers.report.pdf.page import BLACK, Page, Pen, Style
from ecgderive_plugins.writers.report.sheets import TITLE_MM, WIDTH_MM, Sheets
from ecgderive_schemas.base import Floats

_Points = NDArray[np.complex128]
"""In mm from the origin: the real part rightward, the imaginary part downward."""

_LARGEST_MM_PER_MV = 40.0
"""Halved until the loops fit, so that there are only a few scales."""
_DOT_MS = 10
_GAP_MM = 2
_BOX_MM = (WIDTH_MM - 3 * _GAP_MM) / 4
_HEAD_MM = 4
_MARGIN_MM = 2.5
_GRID_MM = 10
_PENS = {"P": Pen(0.22, "0 .45 .3"), "QRS": Pen(0.35, BLACK), "T": Pen(0.35, ".1 .35 .8", (1, 0.5))}
_ARROWS = {"P": (0.3,), "QRS": (0.2, 0.45, 0.75), "T": (0.3, 0.75)}
"""Where a loop has its arrowheads, as shares of its length."""
_LEAST_ARROWED_MM = 10
_DOT = Pen(0.8)
_GRID = Pen(0.08, ".85 .86 .88")
_AXIS = Pen(0.15, ".45 .47 .5")


@dataclass
class _Frame:
    page: Page
    left: float
    top: float
    right: float
    bottom: float
    origin: complex
    texts: list[tuple[float, float, float]] = field(default_factory=list)
    """The left, right and baseline of each text so far."""

    def edge(self, dx: float, dy: float) -> complex:
        """Returns where a ray from the origin meets the frame."""
        x, y = self.origin.real, self.origin.imag
        across = (self.right - x if dx > 0 else x - self.left) / max(abs(dx), 1e-9)
        down = (self.bottom - y if dy > 0 else y - self.top) / max(abs(dy), 1e-9)
        return self.origin + complex(dx, dy) * min(across, down)

    def write(self, x: float, y: float, text: str, style: Style) -> None:
        """Draws a text inside the frame, as near to its place as earlier texts allow."""
        width = width_mm(text, style.size_pt, style.bold)
        x = min(max(x, self.left + 0.8), self.right - width - 0.8)
        for shift in (0, 3, -3, 6, -6, 9, -9):
            at = min(max(y + shift, self.top + 2.7), self.bottom - 1)
            if all(
                x > end + 0.5 or x + width < start - 0.5 or abs(at - other) > 2.7
                for start, end, other in self.texts
            ):
                self.texts.append((x, x + width, at))
                self.page.text(x, at, text, style)
                return


def draw_loops(
    sheets: Sheets,
    views: Sequence[View],
    loops_uv: Mapping[str, Floats],
    previous_uv: Mapping[str, Floats],
    rate_hz: float,
    is_derived: bool,
    height_mm: float,
) -> None:
    """Draws a title and a row of boxes, all at the largest fixed scale at which every loop fits."""
    page, top, bottom = sheets.page, sheets.y + TITLE_MM + _HEAD_MM, sheets.y + height_mm
    everything_mv = np.hstack([np.zeros((3, 1)), *loops_uv.values(), *previous_uv.values()]) / 1000
    projected_mv = np.array([view.projection for view in views]) @ everything_mv
    lows_mv, highs_mv = projected_mv.min(axis=2), projected_mv.max(axis=2)
    room_mm = np.array([_BOX_MM, bottom - top]) - 2 * _MARGIN_MM
    most = float((room_mm / np.maximum((highs_mv - lows_mv).max(axis=0), 1e-6)).min())
    scale = _LARGEST_MM_PER_MV
    while scale > most:
        scale /= 2
    notes = [
        f"QRS with a dot every {_DOT_MS} ms, T dashed, P thin; arrows follow time",
        *(["Previous ECG in grey"] if previous_uv else []),
        f"{scale:g} mm/mV",
    ]
    sheets.title(
        f"{'DERIVED' if is_derived else 'RECORDED'} vector loops",
        notes,
        is_derived,
        (sheets.left, sheets.right),
    )

    middles_mv = ((lows_mv + highs_mv) / 2).tolist()
    for number, (view, middle_mv) in enumerate(zip(views, middles_mv, strict=True)):
        left = sheets.left + number * (_BOX_MM + _GAP_MM)
        origin = complex(left + _BOX_MM / 2, (top + bottom) / 2) - complex(*middle_mv) * scale
        frame = _Frame(page, left, top, left + _BOX_MM, bottom, origin)
        to_page = (view.projection[0] + 1j * view.projection[1]) * (scale / 1000)
        width = page.text(left, top - 1.1, view.name, styles.TABLE_HEAD)
        page.text(left + width + 1.5, top - 1.1, view.seen_from, styles.SMALL)
        if view.is_plane:
            _grid(frame, scale)
        elif "QRS" in loops_uv:
            _rays(frame, to_page @ loops_uv["QRS"])
        _axes(frame, view)
        page.box(left, top, _BOX_MM, bottom - top, _AXIS)
        for loop_uv in previous_uv.values():
            _curve(frame, to_page @ loop_uv + origin, styles.PREVIOUS)
        for wave, loop_uv in loops_uv.items():
            _loop(frame, wave, to_page @ loop_uv, rate_hz)
    sheets.y = bottom + 1.5


def _grid(frame: _Frame, scale: float) -> None:
    """Draws the grid, and one square's side as a scale bar."""

    def ticks(low: float, origin: float, high: float) -> list[float]:
        steps = range(math.ceil((low - origin) / _GRID_MM), math.floor((high - origin) / _GRID_MM) + 1)
        return [origin + step * _GRID_MM for step in steps]

    page, origin = frame.page, frame.origin
    page.lines([(x, frame.top, x, frame.bottom) for x in ticks(frame.left, origin.real, frame.right)], _GRID)
    page.lines([(frame.left, y, frame.right, y) for y in ticks(frame.top, origin.imag, frame.bottom)], _GRID)
    # The loops lie away from the origin, so its side of the frame is the emptier.
    x = frame.left + 2 if origin.real < (frame.left + frame.right) / 2 else frame.right - 2 - _GRID_MM
    y = frame.bottom - 1.5
    page.outline([(x, y - 0.8), (x, y), (x + _GRID_MM, y), (x + _GRID_MM, y - 0.8)], styles.RULE)
    frame.write(x + 1.2, y - 1.2, f"{_GRID_MM / scale:g} mV", styles.TINY)


def _rays(frame: _Frame, points: _Points) -> None:
    """Draws some of the vectors themselves, which give the oblique view its depth."""
    x, y = frame.origin.real, frame.origin.imag
    tips = points[:: max(1, len(points) // 25)].tolist()
    frame.page.lines([(x, y, x + tip.real, y + tip.imag) for tip in tips], styles.HAIRLINE)


def _axes(frame: _Frame, view: View) -> None:
    segments = []
    for (dx, dy), words in zip(view.projection.T.tolist(), view.axes, strict=True):
        for sign, word in zip((1, -1), words, strict=True) if dx or dy else ():
            end = frame.edge(sign * dx, sign * dy)
            segments.append((frame.origin.real, frame.origin.imag, end.real, end.imag))
            if word:
                frame.write(end.real + 0.8, end.imag + (2.6 if sign * dy > 0 else -0.8), word, styles.TINY)
    frame.page.lines(segments, _AXIS)


def _curve(frame: _Frame, placed: _Points, pen: Pen) -> None:
    frame.page.curve(frame.left, placed.real - frame.left, placed.imag, pen)


def _loop(frame: _Frame, wave: str, points: _Points, rate_hz: float) -> None:
    """Draws a loop; with arrows and its name if it is large enough to carry them."""
    page, pen, placed = frame.page, _PENS[wave], points + frame.origin
    _curve(frame, placed, pen)
    if wave == "QRS":
        dots = placed[:: max(1, round(_DOT_MS * rate_hz / 1000))].tolist()
        page.dots([(dot.real, dot.imag) for dot in dots], _DOT)

    travelled_mm = np.abs(points[1:] - points[:-1]).cumsum()
    length_mm, size_mm = float(travelled_mm[-1]), 2.2 if wave == "QRS" else 1.6
    if length_mm > _LEAST_ARROWED_MM:
        at_mm = [share * length_mm + side * size_mm / 2 for share in _ARROWS[wave] for side in (-1, 1)]
        ends = np.interp(at_mm, travelled_mm, placed[1:]).tolist()
        for tail, head in zip(ends[::2], ends[1::2], strict=True):
            along = _unit(head - tail) * size_mm
            corners = (tail + 0.36j * along, tail + along, tail - 0.36j * along)
            page.outline([(corner.real, corner.imag) for corner in corners], pen.colour)

    peak = complex(points[np.abs(points).argmax()])
    if abs(peak) > _LEAST_ARROWED_MM / 3:
        style, outward, tip = Style(7.5, True, pen.colour), _unit(peak), frame.origin + peak
        half_mm = width_mm(wave, style.size_pt, True) / 2
        frame.write(
            tip.real + outward.real * (half_mm + 1.2) - half_mm,
            tip.imag + outward.imag * 2.4 + 1,
            wave,
            style,
        )


def _unit(vector: complex) -> complex:
    return vector / abs(vector) if vector else 1
