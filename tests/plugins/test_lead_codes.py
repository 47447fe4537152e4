import pytest
from pydicom.sr.codedict import codes

from ecgderive_plugins.lead_codes import DERIVED_LEAD_NUMBERS, LEAD_NUMBERS, lead_number
from ecgderive_schemas.leads import STANDARD, lead_named

MEANINGS = {code.value: code.meaning for code in codes.cid3001.concepts.values()}


def test_numbers_are_those_of_cid_3001():
    assert {lead_named(MEANINGS[f"2:{number}"]): number for number in LEAD_NUMBERS.values()} == LEAD_NUMBERS
    for lead in STANDARD:
        assert MEANINGS[f"2:{DERIVED_LEAD_NUMBERS[lead]}"] == f"Derived Lead {lead}"


@pytest.mark.parametrize(
    ("code", "number"),
    [
        ("2:61", 61),
        ("5.6.3-9-3", 3),
        ("131073", 1),
        ("131389", 61),
        ("2:16168", None),
        ("150016", None),
        ("3", None),
    ],
)
def test_codes(code, number):
    assert lead_number(code) == number
