"""Chooses a font for each text, and measures it.

Western European text is set in Helvetica, which every viewer has. Other alphabets get an embedded subset
of DejaVu Sans. Chinese, Japanese and Korean use Adobe's standard fonts, which the viewer supplies.
"""

import re
import threading
import unicodedata
import zlib
from dataclasses import dataclass, field
from functools import cache, lru_cache
from importlib.metadata import distribution
from typing import NamedTuple

from reportlab.pdfbase.pdfmetrics import getFont
from reportlab.pdfbase.ttfonts import TTFontFile, makeToUnicodeCMap

from ecgderive_plugins.writers.report.pdf.scripts import in_drawing_order, is_supported

MM_PER_POINT = 25.4 / 72

# WinAnsiEncoding lacks the minus sign, so it takes the place of the unused DEL.
_MINUS = "\x7f"
_MINUS_WIDTH = 584
_LONGEST_LINE = 250
"""In characters: a subset codes each in one byte."""
_HANGUL = "\uac00-\ud7a3"
_EAST_ASIAN = re.compile(f"[\u3005\u3041-\u3093\u30a1-\u30f6\u30fb\u30fc\u4e00-\u9fa5{_HANGUL}]")
_EAST_ASIAN_RUN = re.compile(f"({_EAST_ASIAN.pattern}+)")
_subsetting = threading.Lock()


@dataclass(frozen=True, eq=False)
class Font:
    dictionary: str
    """`{0}` and `{1}` stand for references to the streams."""
    streams: tuple[tuple[str, bytes], ...] = field(default=(), repr=False)
    """Each stream's own dictionary entries and its deflated content."""


class Run(NamedTuple):
    font: Font
    operand: str
    """The text as a PDF string, one character for each byte."""


def drawable(text: str) -> str:
    """Returns `text` with a code point in place of each character that no font here has."""
    if _in_helvetica(text):
        return text
    text = " ".join(unicodedata.normalize("NFC", text).split())
    return "".join(each if _can_draw(each) else f"[U+{ord(each):04X}]" for each in text)


def east_asian(text: str) -> list[str]:
    """Returns the characters that are left to the viewer's own fonts."""
    return _EAST_ASIAN.findall(text)


def width_mm(text: str, size_pt: float, bold: bool = False) -> float:
    return _width_em(text, bold) * size_pt * MM_PER_POINT


def wrap(text: str, room_mm: float, size_pt: float, bold: bool = False) -> list[str]:
    """Returns `text` as lines that fit. A word longer than a line is broken, and nothing is dropped."""
    rest, lines = drawable(text), []
    while (width := width_mm(head := rest[:_LONGEST_LINE], size_pt, bold)) > room_mm or head != rest:
        end = min(len(head), int(len(head) * room_mm / max(width, room_mm)) + 1)
        while end > 1 and width_mm(rest[:end], size_pt, bold) > room_mm:
            end -= 1
        end = space if (space := rest.rfind(" ", 0, end + 1)) > 0 else end
        lines.append(rest[:end])
        rest = rest[end:].lstrip()
    return [*lines, rest]


def typeset(text: str, bold: bool) -> tuple[Run, ...]:
    """Returns `text` as runs of one font each."""
    text = drawable(text)
    if _in_helvetica(text):
        codes = _codes(text).decode("latin-1")
        operand = codes.replace("\\", "\\\\").replace("(", "\\(").replace(")", "\\)")
        return (Run(_helvetica(bold)[0], f"({operand})"),)
    runs = []
    for number, part in enumerate(_EAST_ASIAN_RUN.split(in_drawing_order(text))):
        if number % 2:
            runs.append(Run(_east_asian_font(part), f"<{part.encode('utf-16-be').hex()}>"))
        elif part:
            characters = "\0" + "".join(sorted(set(part)))
            runs.append(Run(_subset(characters, bold), f"<{bytes(map(characters.index, part)).hex()}>"))
    return tuple(runs)


@lru_cache(maxsize=4096)
def _width_em(text: str, bold: bool) -> float:
    text = drawable(text)
    if _in_helvetica(text):
        widths = _helvetica(bold)[1]
        return sum([widths[code] for code in _codes(text)]) / 1000
    face = _dejavu(bold)
    others = in_drawing_order(_EAST_ASIAN.sub("", text))
    return len(east_asian(text)) + float(sum(face.charWidths.get(ord(each), 1000) for each in others)) / 1000


def _can_draw(character: str) -> bool:
    if _in_helvetica(character) or _EAST_ASIAN.match(character):
        return True
    is_plain = character.isprintable() and is_supported(character)
    return is_plain and all(ord(character) in _dejavu(bold).charToGlyph for bold in (False, True))


def _east_asian_font(text: str) -> Font:
    """Returns Adobe's standard Korean, Japanese or Chinese font: the first whose character set has `text`."""
    if re.search(f"[{_HANGUL}]", text):
        return _cid_font("HYGoThic-Medium", "Korea1", "UniKS")
    if len(text.encode("cp932", "ignore")) == 2 * len(text):
        return _cid_font("HeiseiKakuGo-W5", "Japan1", "UniJIS")
    return _cid_font("STSong-Light", "GB1", "UniGB")


@cache
def _cid_font(name: str, ordering: str, encoding: str) -> Font:
    descriptor = (
        f"<</Type/FontDescriptor/FontName/{name}/Flags 4/ItalicAngle 0/StemV 90"
        "/FontBBox[0 -120 1000 880]/Ascent 880/Descent -120/CapHeight 740>>"
    )
    return Font(
        f"<</Type/Font/Subtype/Type0/BaseFont/{name}/Encoding/{encoding}-UCS2-H/DescendantFonts[<</Type/Font"
        f"/Subtype/CIDFontType0/BaseFont/{name}/CIDSystemInfo<</Registry(Adobe)/Ordering({ordering})"
        f"/Supplement 2>>/DW 1000/FontDescriptor{descriptor}>>]>>"
    )


def _codes(text: str) -> bytes:
    """Returns Helvetica's code for each character. Python's ASCII codec is much quicker than its cp1252."""
    text = text.replace("−", _MINUS)
    return text.encode("ascii" if text.isascii() else "cp1252")


def _in_helvetica(text: str) -> bool:
    plain = text.replace("−", "-")
    return text.isprintable() and (plain.isascii() or len(plain.encode("cp1252", "ignore")) == len(plain))


@cache
def _helvetica(bold: bool) -> tuple[Font, list[int]]:
    name = "Helvetica-Bold" if bold else "Helvetica"
    widths = list(getFont(name).widths)
    widths[ord(_MINUS)] = _MINUS_WIDTH
    encoding = f"<</BaseEncoding/WinAnsiEncoding/Differences[{ord(_MINUS)}/minus]>>"
    # A viewer with no Helvetica or Arial substitutes a wider font, and without these would overrun each line.
    spacing = f"/FirstChar 32/LastChar 255/Widths[{' '.join(map(str, widths[32:]))}]"
    return Font(f"<</Type/Font/Subtype/Type1/BaseFont/{name}/Encoding{encoding}{spacing}>>"), widths


@cache
def _dejavu(bold: bool) -> TTFontFile:
    # Found through the package's metadata: importing matplotlib would take half a second.
    file = f"matplotlib/mpl-data/fonts/ttf/DejaVuSans{'-Bold' if bold else ''}.ttf"
    return TTFontFile(str(distribution("matplotlib").locate_file(file)))


@lru_cache(maxsize=32)
def _subset(characters: str, bold: bool) -> Font:
    """Returns DejaVu Sans with only these characters, each coded by its position among them."""
    face, codes = _dejavu(bold), [ord(each) for each in characters]
    with _subsetting:  # The face keeps a read position.
        program = face.makeSubset(codes)
    tag = "".join(chr(ord("A") + int(digit, 16)) for digit in f"{zlib.crc32(program):08x}"[:6])
    name = f"{tag}+DejaVuSans{'-Bold' if bold else ''}"
    widths = " ".join(f"{face.charWidths.get(code, 0):.0f}" for code in codes)
    descriptor = (
        f"<</Type/FontDescriptor/FontName/{name}/Flags 4/ItalicAngle 0/StemV {face.stemV}"
        f"/FontBBox[{' '.join(f'{edge:.0f}' for edge in face.bbox)}]/Ascent {face.ascent:.0f}"
        f"/Descent {face.descent:.0f}/CapHeight {face.capHeight:.0f}/FontFile2 {{0}}>>"
    )
    return Font(
        f"<</Type/Font/Subtype/TrueType/BaseFont/{name}/FirstChar 0/LastChar {len(codes) - 1}"
        f"/Widths[{widths}]/FontDescriptor{descriptor}/ToUnicode {{1}}>>",
        (
            (f"/Length1 {len(program)}", zlib.compress(program, 1)),
            ("", zlib.compress(makeToUnicodeCMap(name, codes).encode(), 1)),
        ),
    )
