import numpy as np
import pytest

from ecgderive_plugins import registry
from ecgderive_plugins.matrix_files import check, parse
from tests.support.needs import data

KORS, DOWER, JENNINGS = map(registry.matrix, ("kors", "dower", "jennings"))


def changed(matrix, table=None, **fields):
    rows = {} if table is None else {"coefficients": tuple(map(tuple, np.asarray(table).tolist()))}
    return matrix.model_copy(update={"name": "site"} | rows | fields)


def with_cell(matrix, output, lead, value):
    table = matrix.array
    table[matrix.outputs.index(output), matrix.inputs.index(lead)] = value
    return changed(matrix, table)


def refitted(matrix):
    return changed(matrix, matrix.array + np.random.default_rng(0).normal(0, 0.03, matrix.array.shape))


@pytest.mark.parametrize("name", registry.matrices())
def test_every_built_in_passes_under_another_name(name):
    assert check(changed(registry.matrix(name))) == []


@pytest.mark.parametrize("name", ["kors", "inverse-dower", "plsv", "qlsv", "mason-likar", "kors-quasi"])
def test_a_published_vcg_matrix_passes_on_the_evidence_of_the_others(name):
    others = [
        each
        for each in registry.matrices().values()
        if each.coefficients != registry.matrix(name).coefficients
    ]
    assert check(registry.matrix(name), others) == []


def test_the_misprint_in_dower_is_pointed_at():
    [problem] = check(parse(data("matrices/misprint-dower-v5.csv").read_bytes(), name="m", role="ecg"))
    assert (problem.cells, problem.overridable) == ((("V5", "X"),), True)
    assert "2.125" in problem.message


def test_every_lost_sign_is_pointed_at():
    [problem] = check(parse(data("matrices/misprint-lost-signs.csv").read_bytes(), name="m", role="vcg"))
    qlsv = registry.matrix("qlsv")
    assert problem.cells == tuple(
        (qlsv.outputs[row], qlsv.inputs[at]) for row, at in np.argwhere(qlsv.array < 0)
    )


@pytest.mark.parametrize(
    "matrix",
    [
        with_cell(KORS, "X", "I", 0.42),
        with_cell(DOWER, "V4", "Z", -0.604),
        changed(KORS, KORS.array * 1.2),
        changed(KORS, offsets_uv=(10, -20, 30)),
        changed(JENNINGS, JENNINGS.array.round(2)),
        changed(JENNINGS, JENNINGS.array[:3], outputs=("V7", "V8", "V9")),
        changed(KORS, KORS.array[:, :7], inputs=KORS.inputs[:7], provenance={"fitted_on": "a site"}),
        changed(
            KORS,
            KORS.array + np.outer(KORS.array[:, 1], [0.5, 0, 0, 0, 0, 0, 0, 0]),
            inputs=("I", "aVF", *KORS.inputs[2:]),
        ),
        *map(refitted, (KORS, DOWER, JENNINGS)),
    ],
)
def test_adjustments_and_fits_pass(matrix):
    assert check(matrix) == []


DOUBTS = [
    (with_cell(DOWER, "V1", "Y", 0.175), "its digits", ("V1", "Y")),
    (with_cell(KORS, "Y", "V2", 0.02), "its sign", ("Y", "V2")),
    (with_cell(KORS, "X", "V2", 0.005), "decimal point", ("X", "V2")),
    (with_cell(KORS, "X", "V6", 0.64), "digits", ("X", "V6")),
    (with_cell(changed(JENNINGS, JENNINGS.array.round(2)), "V9", "V5", 0.25), "its sign", ("V9", "V5")),
    (changed(KORS, KORS.array * 1000), "kors times 1000", ("X", "I")),
    (changed(KORS, KORS.array[[0, 2, 1]]), "Y and Z have changed places", ("Z", "II")),
    (changed(KORS, KORS.array[:, [0, 1, 2, 4, 3, 5, 6, 7]]), "V2 and V3 have changed places", ("X", "V3")),
    (changed(KORS, DOWER.array.T), "whose role is ecg", None),
    (changed(KORS, np.roll(KORS.array, -2, axis=1)), "degrees away", ("Y", "II")),
    (changed(KORS, refitted(KORS).array * [[1], [1], [-1]]), "Z points", ("Z", "V1")),
    (changed(JENNINGS, refitted(JENNINGS).array * 10), "times the size", ("V7", "V6")),
    (with_cell(refitted(KORS), "X", "V3", 1.0), "first at V3", ("X", "V3")),
    (
        changed(
            KORS,
            segments={
                "p": tuple(map(tuple, abs(KORS.array))),
                "qrs": KORS.coefficients,
                "st_t": KORS.coefficients,
            },
            method="segmentwise",
        ),
        "In the P segment",
        ("Z", "V1"),
    ),
    (changed(KORS, KORS.array[:, :7], inputs=KORS.inputs[:7]), "no coefficients for V6", None),
    (changed(JENNINGS, JENNINGS.array[:9], outputs=JENNINGS.outputs[:9]), "does not give V6R", None),
    (changed(KORS, offsets_uv=(0, 5000, 0)), "offset of Y", None),
    (
        changed(DOWER, [*DOWER.array, (0.397, 1.301, -0.191)], outputs=(*DOWER.outputs, "III")),
        "from I and II",
        ("III", "X"),
    ),
]


@pytest.mark.parametrize(("matrix", "words", "cell"), DOUBTS, ids=[words for _, words, _ in DOUBTS])
def test_a_doubt_names_its_cause_and_cells_and_can_be_overridden(matrix, words, cell):
    problems = check(matrix)
    assert words in problems[0].message
    assert cell is None or cell in problems[0].cells
    assert all(problem.overridable for problem in problems)


FAULTS = [
    (with_cell(KORS, "X", "I", np.nan), "not finite"),
    (changed(KORS, KORS.array[:2]), "3 rows of 8"),
    (changed(KORS, KORS.array[:2], outputs=("X", "Y")), "lacks Z"),
    (changed(KORS, KORS.array[[0, 1, 1]]), "rank is 2, not 3: Y and Z"),
    (changed(KORS, KORS.array * [[1], [0], [1]]), "Y is zero"),
    (changed(KORS, method="magic"), "no method called 'magic'"),
    (changed(KORS, method="segmentwise"), "needs the segments"),
    (changed(KORS, segments={"p": KORS.coefficients}), "would ignore"),
    (changed(KORS, inputs=(*KORS.inputs[:7], "V7")), "takes V7"),
    (changed(KORS, role="extra"), "this one gives X, Y and Z"),
]


@pytest.mark.parametrize(("matrix", "words"), FAULTS, ids=[words for _, words in FAULTS])
def test_a_matrix_that_cannot_work_cannot_be_overridden(matrix, words):
    assert any(words in problem.message and not problem.overridable for problem in check(matrix))
