import io
import json
import random
import zipfile

import numpy as np
import openpyxl
import pytest

from ecgderive_plugins import registry
from ecgderive_plugins.matrix_files import FORMATS, export, parse
from ecgderive_schemas import InvalidMatrix, Matrix
from tests.support.needs import data

CSV = """output,I,II,V1,V2,V3,V4,V5,V6
X,0.38,-0.07,-0.13,0.05,-0.01,0.14,0.06,0.54
Y,-0.07,0.93,0.06,-0.02,-0.05,0.06,-0.17,0.13
Z,0.11,-0.23,-0.43,-0.06,-0.14,-0.2,-0.11,0.31
"""
CELLS = [line.split(",") for line in CSV.split()]
LEADS, NUMBERS = CELLS[0][1:], [[float(cell) for cell in row[1:]] for row in CELLS[1:]]
KORS = Matrix(name="m", role="vcg", inputs=LEADS, outputs=("X", "Y", "Z"), coefficients=NUMBERS)
DOCUMENT = {"inputs": LEADS, "outputs": ["X", "Y", "Z"], "coefficients": NUMBERS}


def parsed(content, role="vcg"):
    return parse(content.encode() if isinstance(content, str) else content, name="m", role=role)


def with_column(heading, *values):
    return "\n".join(f"{line},{cell}" for line, cell in zip(CSV.split(), (heading, *values), strict=True))


def workbook(*sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append([None, *row])
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize("name", ["kors-excel-german.csv", "kors-pasted-from-pdf.txt"])
def test_the_sample_files_are_exactly_kors(name):
    assert parsed(data(f"matrices/{name}").read_bytes()) == KORS


@pytest.mark.parametrize("seed", range(150))
def test_a_table_reads_the_same_however_it_is_laid_out(seed):
    rng = random.Random(seed)
    cells = np.array(CELLS, dtype=object)[[0, *rng.sample(range(1, 4), 3)]][
        :, [0, *rng.sample(range(1, 9), 8)]
    ]
    cells = cells.T if rng.random() < 0.5 else cells
    separator = rng.choice([",", ";", "\t", " ", " | ", "  ", ", "])
    mark, minus = "." if "," in separator else rng.choice(".,"), rng.choice(["-", "−", "–", "− "])
    spell = rng.choice([str, str.lower, "Lead {}".format])
    cells[1:, 1:] = [[cell.replace(".", mark).replace("-", minus) for cell in row] for row in cells[1:, 1:]]
    cells[0, 1:], cells[1:, 0] = [*map(spell, cells[0, 1:])], [*map(spell, cells[1:, 0])]
    cells[0, 0] = rng.choice(["", "Lead", "output", "Derived lead"])
    title = rng.choice([[], ["Table 2. Kors, für X, Y and Z", ""], ["n = 40 patients"], ["sep=;"]])
    lines = [*title, *(separator.join(row) for row in cells), *rng.choice([[], ["", "From Kors, 1990"]])]
    codec = rng.choice(
        ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", *["cp1252"] * ("−" not in minus)]
    )
    assert parsed(rng.choice(["\n", "\r\n", "\r"]).join(lines).encode(codec)) == KORS


@pytest.mark.parametrize(
    "content",
    [
        CSV.replace(",", "\n"),
        " ".join(CSV.replace(",", " ").split()),
        CSV.removeprefix("output,"),
        "\n".join(f"|{'|'.join(row)}|" for row in [CELLS[0], ["---"] * 9, *CELLS[1:]]),
        "\n".join(" & ".join(row) + " \\\\" for row in CELLS),
        "\n".join(",".join(f'"{cell.replace(".", ",")}"' for cell in row) for row in CELLS),
        "\n".join(f"{n or ''},{line}" for n, line in enumerate(CSV.split())),
        CSV.replace("-0.13", "(0.13)").replace("0.38", "3.8E-1").replace("0.93", "+.93").replace("V1", "V₁"),
        with_column("RMSE (uV)", 24, 30, 52),
        workbook(
            [["Kors"], [], CELLS[0], *([row[0], *map(float, row[1:])] for row in CELLS[1:])], [["notes"]]
        ),
        json.dumps(DOCUMENT | {"name": "other", "version": 7}),
        json.dumps(DOCUMENT | {"coefficients": np.transpose(NUMBERS).tolist()}),
        json.dumps(CELLS),
        f"```json\n{json.dumps(DOCUMENT | {'role': 'VCG'})}\n```",
        "\n".join(",".join(row[::-1]) for row in CELLS),
        "\n".join("\t".join(row[::-1]) for row in CELLS).replace("output", ""),
        json.dumps([dict(zip(CELLS[0], row, strict=True)) for row in CELLS[1:]]),
        json.dumps({row[0]: dict(zip(LEADS, row[1:], strict=True)) for row in CELLS[1:]}),
        "\n".join(f"{key} = {value}" for key, value in DOCUMENT.items()),
    ],
    ids=lambda content: "xlsx" if content[:2] == b"PK" else repr(content[:12]),
)
def test_other_forms(content):
    assert parsed(content) == KORS


@pytest.mark.parametrize(
    ("heading", "values"), [("offset", (5, -2, 0)), ("Intercept (mV)", (0.005, -0.002, 0))]
)
def test_offsets_are_in_microvolts(heading, values):
    text = with_column(heading, *values)
    transposed = "\n".join(map(",".join, zip(*(line.split(",") for line in text.splitlines()), strict=True)))
    assert parsed(text) == parsed(transposed) == KORS.model_copy(update={"offsets_uv": (5, -2, 0)})


def test_other_limb_leads_are_rewritten_in_i_and_ii():
    matrix = parsed(",aVF,V2,V6\nX,0,0,1.06\nY,1.25,0,0\nZ,0,-0.532,0.043")
    assert matrix.inputs == ("I", "II", "V2", "V6")
    assert matrix.coefficients[1] == (-0.625, 1.25, 0, 0)


def inflating():
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(20_000_000))
    return content.getvalue()


REFUSED = [
    (CSV.replace("0.93", "O.93"), "line 3: the cell for Y and II is 'O.93'"),
    (CSV.replace("0.93", "0.93²"), "not a finite number"),
    (CSV.replace("0.93", "nan"), "not a finite number"),
    (CSV.replace("0.93", "1e999"), "not a finite number"),
    (CSV.replace("0.93", ""), "line 3: the cell for Y and II is empty"),
    (CSV.replace("0.93,", ""), "line 3 has 7 values for the 8 columns"),
    (CSV.replace("0.93", "0,93"), "line 3 has more values"),
    (CSV.replace(",", " ").replace("0.93", "0.9 3"), "line 3 has more values"),
    (
        CSV.replace(",", " ").replace("output", "Derived lead").replace("0.93", "0.9 3"),
        "line 3 has more values",
    ),
    (CSV.replace("0.93", '"1,234"'), "among decimal points"),
    (CSV.replace("V3", "V33"), "'V33' is no lead"),
    (CSV.replace(",I,", ",l,"), "'l' is no lead"),
    (CSV.replace("V3", "V2"), "V2 heads two columns"),
    (CSV.replace("Y", "W"), "line 3 starts with 'W'"),
    (CSV + CSV, "X is already on line 2"),
    (with_column("offset", 0.01, 0, 0), "mV or in uV"),
    (CSV + "offset" + ",1" * 8, "run along the inputs"),
    (",X,Y,Z\nX,1,2,0\nY,0,1,0\nZ,0,0,1", "could both be the outputs"),
    ("1,2\n3,4", "no matrix was found"),
    ("", "no matrix was found"),
    ("x" * 2**21, "larger than 1 MB"),
    ("%PDF-1.4", "copy the table"),
    (inflating(), "too large"),
    (b"PK\x03\x04 broken", "not a readable XLSX"),
    (workbook(CELLS, CELLS), "each hold a matrix"),
    ("[" * 100_000, "nested too deeply"),
    (json.dumps(DOCUMENT)[:-9], "not valid JSON"),
    (json.dumps(DOCUMENT).replace("0.93", "true"), "value 2 in row 2"),
    (json.dumps(DOCUMENT).replace("0.93, ", ""), "3 rows of 8"),
    (json.dumps(DOCUMENT | {"role": "ecg"}), "its role as 'ecg'"),
    (json.dumps(DOCUMENT | {"ofsets": []}), "'ofsets' is no field"),
    (json.dumps(DOCUMENT | {"citation": "\ud800"}), "not valid Unicode"),
    ('{"inputs": [], "inputs": []}', "given twice"),
]


@pytest.mark.parametrize(("content", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_what_is_unclear_is_refused_with_its_place(content, cause):
    with pytest.raises(InvalidMatrix, match=cause):
        parsed(content)


@pytest.mark.parametrize("format", FORMATS)
def test_every_export_reads_back_unchanged_or_is_refused(format):
    awkward = {"coefficients": (np.array(NUMBERS) / 7).tolist(), "offsets_uv": (0.1 + 0.2, 1e-20, 0)}
    awkward |= {"citation": '=Ünï, "x";\t\n\x7f', "provenance": {"a b": {"c": [1, True]}}}
    for matrix in (Matrix(**dict(KORS) | awkward), *registry.matrices().values()):
        if matrix.method == "linear" or format in ("json", "toml"):
            assert parse(export(matrix, format), name=matrix.name, role=matrix.role) == matrix
        else:
            with pytest.raises(InvalidMatrix, match="export it as JSON or TOML"):
                export(matrix, format)


def test_an_export_is_a_plain_table():
    assert export(KORS, "csv").decode() == CSV
    assert openpyxl.load_workbook(io.BytesIO(export(KORS, "xlsx"))).active["B2"].value == 0.38


def test_an_edited_export_does_not_keep_the_published_errors():
    edited = parsed(export(registry.matrix("jennings"), "csv").replace(b"0.794", b"0.8"), "extra")
    assert edited.errors == {}
    assert edited.citation.startswith("Edited from: Jennings")


@pytest.mark.parametrize("format", FORMATS)
def test_mutations_end_in_a_matrix_or_a_stated_refusal(format):
    rng, original, outcomes = random.Random(3), export(registry.matrix("mason-likar"), format), set()
    for _ in range(200):
        at = rng.randrange(len(original))
        put = bytes(rng.choices(b'\0\xff,;\t\n "[]{}=#-.9XI', k=rng.randrange(3)))
        try:
            outcomes.add(type(parsed(original[:at] + put + original[at + rng.choice([0, 1, 2, 30]) :])))
        except InvalidMatrix:
            outcomes.add(InvalidMatrix)
    assert outcomes == {Matrix, InvalidMatrix}
