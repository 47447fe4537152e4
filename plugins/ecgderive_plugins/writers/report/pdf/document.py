"""Writes pages as a PDF file. It holds no date, so the same pages give the same bytes."""

from collections.abc import Sequence

from isal import isal_zlib

from ecgderive_plugins.writers.report.pdf.fonts import MM_PER_POINT, Font
from ecgderive_plugins.writers.report.pdf.page import Page
from ecgderive_schemas.ecg import MANUFACTURER


def to_pdf(pages: Sequence[Page], title: str) -> bytes:
    # A print that is scaled to fit is no longer at 25 mm/s.
    catalog = "<</Type/Catalog/Pages 2 0 R/Lang(en)/ViewerPreferences<</PrintScaling/None>>>>"
    info = f"<</Title<feff{title.encode('utf-16-be').hex()}>/Producer({MANUFACTURER})>>"
    objects = [catalog.encode(), b"", info.encode()]

    def add(body: str, deflated: bytes | None = None) -> str:
        """Adds an object or a stream, and returns a reference to it."""
        if deflated is None:
            objects.append(body.encode())
        else:
            head = f"<<{body}/Length {len(deflated)}/Filter/FlateDecode>>\nstream\n"
            objects.append(head.encode() + deflated + b"\nendstream")
        return f"{len(objects)} 0 R"

    fonts: dict[Font, str] = {}
    kids = []
    for page in pages:
        for font in page.fonts:
            if font not in fonts:
                fonts[font] = add(font.dictionary.format(*(add(*stream) for stream in font.streams)))
        names = "".join(f"/F{number} {fonts[font]}" for font, number in page.fonts.items())
        box = f"0 0 {page.width_mm / MM_PER_POINT:.3f} {page.height_mm / MM_PER_POINT:.3f}"
        content = add("", isal_zlib.compress(page.content()))
        resources = f"/Resources<</Font<<{names}>>>>"
        kids.append(add(f"<</Type/Page/Parent 2 0 R/MediaBox[{box}]{resources}/Contents {content}>>"))
    objects[1] = f"<</Type/Pages/Count {len(kids)}/Kids[{' '.join(kids)}]>>".encode()
    return _file(objects)


def _file(objects: Sequence[bytes]) -> bytes:
    file = bytearray(b"%PDF-1.6\n%\xe2\xe3\xcf\xd3\n")
    table = [b"xref\n0 %d\n0000000000 65535 f \n" % (len(objects) + 1)]
    for number, body in enumerate(objects, 1):
        table.append(b"%010d 00000 n \n" % len(file))
        file += b"%d 0 obj\n%b\nendobj\n" % (number, body)
    trailer = b"trailer\n<</Size %d/Root 1 0 R/Info 3 0 R>>\nstartxref\n%d\n" % (len(objects) + 1, len(file))
    file += b"".join([*table, trailer, b"%%EOF\n"])
    # DICOM would pad an odd length with a zero byte, which strict PDF readers object to.
    return bytes(file + b"\n" * (len(file) % 2))
