"""Seeded properties: what is written is read back, and damage never crashes the reader."""

import contextlib
import csv
import io
import json
import random
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from conformal_pce.errors import InputError
from conformal_pce.tables.names import fold
from conformal_pce.tables.writing import write_csv, write_npy
from tests.tables.samples import NAMES, ROWS, altered, query, train, values, workbook
from tests.tables.test_layouts import NAMED, UNNAMED, WITH_UNITS

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=150)
MATRICES = arrays(
    np.float64,
    st.tuples(st.integers(1, 8), st.integers(2, 5)),
    elements=st.floats(allow_nan=False, allow_infinity=False) | st.integers(-9, 2000).map(float),
)


def names_for(matrix):
    return ["Maß", "gap", "load", "tilt", "loss"][: matrix.shape[1]]


@SEEDED
@given(
    MATRICES,
    st.sampled_from(
        [(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), ("  ", "."), (" ", ","), ("|", ".")]
    ),
    st.sampled_from(["{!r}", "{:.17e}", '"{!r}"']),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["", "Study\n\n", "# made on 4 May\n"]),
)
def test_text_tables_round_trip(matrix, marks, form, end, encoding, title):
    (delimiter, decimal), names = marks, names_for(matrix)
    rows = [[form.format(value).replace(".", decimal) for value in row] for row in matrix.tolist()]
    data = (title + "\n".join(map(delimiter.join, [names, *rows]))).replace("\n", end).encode(encoding)
    try:
        found = query(data, names).x
    except InputError as error:
        assert (error.code, decimal) == ("ambiguous_decimal", ",")
        found = query(data, names, decimal=",").x
    np.testing.assert_array_equal(found, matrix)


@SEEDED
@given(MATRICES)
def test_our_own_csv_and_npy_and_json_round_trip(matrix):
    names = names_for(matrix)
    records = json.dumps([dict(zip(names, row, strict=True)) for row in matrix.tolist()])
    for data in (write_csv(names, list(matrix.T)), write_npy(matrix), records):
        np.testing.assert_array_equal(query(data, names).x, matrix)


@pytest.mark.parametrize("seed", range(5))
def test_workbooks_round_trip(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-(10**6), 10**6, (700, 4)) / 2.0 ** rng.integers(0, 8, (700, 4))
    assert values(train(workbook(S=[NAMES, *matrix.tolist()]))) == matrix.tolist()


@pytest.mark.parametrize(("delimiter", "decimal"), [(",", "."), (";", ","), (" ", ".")])
@pytest.mark.parametrize("labelled", [False, True])
def test_a_file_of_many_blocks_matches_a_plain_reading(delimiter, decimal, labelled):
    rng = np.random.default_rng(3)
    rows = [
        [repr(value).replace(".", decimal) for value in row] for row in rng.normal(size=(15_000, 4)).tolist()
    ]
    rows[9000][3], rows[14_999][3] = "#N/A", "NaN"
    rows = [[f"c{index}"] * labelled + row for index, row in enumerate(rows)]
    text = [delimiter.join(row) for row in [["case"] * labelled + list(NAMES), *rows]]
    text[4000:4000] = ["", "# restart"]
    expected = {
        number: [float(cell.replace(",", ".").replace("#N/A", "nan")) for cell in line.split(delimiter)[-4:]]
        for number, line in enumerate(text, 1)
        if number > 1 and line and not line.startswith("#")
    }
    columns = train("\n".join(text))
    np.testing.assert_array_equal(values(columns), list(expected.values()))
    assert columns.labels.numbers.tolist() == list(expected)


def test_quoted_line_breaks_may_straddle_blocks():
    columns = train("a,b,note\n" + "".join(f'{n},0.5,"one\ntwo\nthree"\n' for n in range(20_000)))
    assert columns.x[:, 0].tolist() == list(range(20_000))
    assert columns.labels.numbers.tolist() == list(range(2, 60_000, 3))


def test_csv_has_integers_for_flags_and_keeps_what_is_not_finite():
    columns = [np.array([0.1, np.nan, -np.inf]), np.array([True, False, True]), np.arange(3)]
    assert write_csv(list("abc"), columns) == b"a,b,c\n0.1,1,0\nnan,0,1\n-inf,1,2\n"
    assert write_csv(["a"], [np.empty(0)]) == b"a\n"


@SEEDED
@given(st.text("=+-@'\";,\t\n #%a(\uff1d", min_size=1, max_size=8).filter(lambda name: "a" in fold(name)))
def test_a_name_never_becomes_a_formula_and_is_matched_back(name):
    data = write_csv([name, "b"], [np.array([1.5]), np.array([2.5])])
    for delimiter in ",;\t":
        cells = [cell for row in csv.reader(io.StringIO(data.decode()), delimiter=delimiter) for cell in row]
        assert not any(cell.lstrip().startswith(tuple("=+-@\uff1d")) for cell in cells)
    assert query(data, [name, "b"]).x.tolist() == [[1.5, 2.5]]


PIECES = [
    *(bytes([byte]) for byte in b'",;\t \n\r#%[]{}()-.0e\0\xff'),
    b"NaN",
    b"1e999",
    b"\n\n",
    b"sep=",
    b"null",
]


def damage(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 6)):
        start = rng.randrange(len(data) + 1)
        data[start : start + rng.choice([0, 1, 1, 5, 60])] = rng.choice([*PIECES, b"", rng.randbytes(2)])
    return bytes(data)


def fuzz(seed, rounds):
    """Return how many damaged files were read. Any error but a refusal escapes."""
    rng = random.Random(seed)
    texts = [text.encode() for text in (NAMED | WITH_UNITS).values() if len(text) < 2000]
    texts += [text.encode() for text in UNNAMED.values()]
    records = json.dumps([dict(zip(NAMES, row, strict=True)) for row in ROWS]).encode()
    others = [
        records,
        json.dumps(ROWS).encode(),
        write_npy(np.array(ROWS)),
        workbook(S=[NAMES, *ROWS]),
        b"a\n1\n",
    ]
    choices = [{}, {}, {}, {"header": 0}, {"header": 2}, {"decimal": ","}, {"delimiter": "space"}]
    accepted = 0
    for _ in range(rounds):
        data, options = damage(rng.choice(rng.choice([texts, others])), rng), rng.choice(choices)
        with contextlib.suppress(InputError):
            json.dumps(train(data, **options).source, allow_nan=False)
            accepted += 1
        with contextlib.suppress(InputError):
            query(data, NAMES, **options)
    return accepted


def test_damaged_files_are_read_or_refused():
    assert 50 < fuzz(seed=0, rounds=1500) < 1400


def fuzz_workbook(seed, rounds):
    """Damage the XML inside a sound archive, since the checksums would catch anything else."""
    rng, sound, accepted = random.Random(seed), workbook(S=[NAMES, *ROWS]), 0

    def change(name, xml):
        if not name.startswith("xl/") or rng.random() < 0.6:
            return xml
        value = rng.choice([b"", b"0", b"-1", b"s", b"d", b"e", b"A0", b"ZZ9", b"4294967295", b"1e999"])
        spot = rng.choice(list(re.finditer(rb'(?<==")[^"]*|(?<=<v>)[^<]*', xml)))
        return xml[: spot.start()] + value + xml[spot.end() :] if rng.random() < 0.9 else damage(xml, rng)

    for _ in range(rounds):
        with contextlib.suppress(InputError):
            accepted += len(train(altered(change, sound)).x) > 0
    return accepted


def test_workbooks_with_damaged_parts_are_read_or_refused():
    assert 20 < fuzz_workbook(seed=0, rounds=200) < 200
