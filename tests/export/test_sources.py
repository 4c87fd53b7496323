import ctypes
import runpy
import shutil
import subprocess

import numpy as np
import pytest

from tests.calls import predict, refusal, runs, train
from tests.databases import unavailable
from tests.export.models import HOSTILE, queries, training_body

CHOICES = [
    {},
    {"method": "jackknife", "score": "absolute", "joint": True},
    {"score": "absolute", "joint": True},
    {"score": "adaptive", "method": "jackknife"},
    {"score": "adaptive", "joint": True},
]
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-O2"]


def download(http, reference, path, **query):
    path.write_bytes(http.get(f"/surrogates/{reference}/export", params=query).raise_for_status().content)
    return path


def tool(name):
    return shutil.which(name) or unavailable(f"{name} is not installed")


def python_file(http, reference, folder, **choice):
    return runpy.run_path(str(download(http, reference, folder / "model.py", format="python", **choice)))


class CFile:
    def __init__(self, http, reference, folder, **choice):
        source = download(http, reference, folder / "model.c", format="c", **choice)
        subprocess.run(
            [tool("gcc"), *STRICT, "-shared", "-fPIC", source, "-o", folder / "model.so", "-lm"], check=True
        )
        self.library = ctypes.CDLL(str(folder / "model.so"))

    def names(self, kind):
        count = ctypes.c_int.in_dll(self.library, f"cpce_{kind}_count").value
        return [name.decode() for name in (ctypes.c_char_p * count).in_dll(self.library, f"cpce_{kind}s")]

    def guarantee(self, point, significance):
        function = self.library.cpce_guaranteed_coverage
        function.restype = ctypes.c_double
        found = function(np.ctypeslib.as_ctypes(np.array(point, dtype=float)), ctypes.c_double(significance))
        return None if np.isnan(found) else found

    def predict(self, x, significance):
        x, pointer = np.array(x, dtype=float), np.ctypeslib.as_ctypes
        results = np.empty((len(x), 3, len(self.names("output"))))
        codes = [
            self.library.cpce_predict(pointer(point), ctypes.c_double(significance), *map(pointer, out))
            for point, out in zip(x, results, strict=True)
        ]
        return *results.transpose(1, 0, 2), np.array(codes)


def assert_matches_the_service(http, trained, choice, evaluate, x=None):
    case, surrogate = trained
    x = queries(case) if x is None else x
    spread = np.std(training_body(case)["y"], axis=0)
    spread = np.where(spread > 0, spread, spread.max())
    for significance in (0.004 if case == "auto-spike" else 0.05, 1 / 3, 0.9):
        expected = predict(http, surrogate["id"], x.tolist(), significance=significance, **choice)
        *results, flags = evaluate(x, significance)
        for part, values in zip(("prediction", "lower", "upper"), results, strict=True):
            assert np.max(np.abs(values.reshape(np.shape(expected[part])) - expected[part]) / spread) < 1e-9
        assert np.flatnonzero(flags == 1).tolist() == expected["extrapolated"]


@pytest.mark.parametrize("choice", CHOICES)
def test_the_python_file_gives_the_services_bounds(http, trained, choice, tmp_path):
    module = python_file(http, trained[1]["id"], tmp_path, **choice)
    assert_matches_the_service(http, trained, choice, module["predict"])
    assert list(module["INPUTS"]) == [item["name"] for item in trained[1]["inputs"]]


@pytest.mark.parametrize(
    "choice", [pytest.param(choice, marks=pytest.mark.slow if choice else ()) for choice in CHOICES]
)
def test_the_c_file_gives_the_services_bounds(http, trained, choice, tmp_path):
    compiled = CFile(http, trained[1]["id"], tmp_path, **choice)
    assert_matches_the_service(http, trained, choice, compiled.predict)
    assert compiled.names("input") == [item["name"] for item in trained[1]["inputs"]]
    assert compiled.names("output") == trained[1]["outputs"]


def test_both_files_refuse_and_flag_what_the_service_does(http, tmp_path):
    body = runs(inputs=1, degree=3)
    marginal = {"distribution": {"type": "loguniform", "lower": 1, "upper": 2}}
    surrogate = train(http, body | {"x": [[x, 2 * x, x * x] for (x,) in body["x"]], "inputs": [{}, {}, {}]})[
        "id"
    ]
    logged = train(http, body | {"inputs": [marginal]})["id"]
    for reference, point, significance, code in [
        (surrogate, [1.5, 3, 2.25], 0.05, 0),
        (surrogate, [1.5, 3.5, 2.25], 0.05, 1),
        (surrogate, [np.nan, 3, 2], 0.05, -1),
        (logged, [-1], 0.05, -1),
        (logged, [1.5], 0.01, -2),
        (logged, [1.5], np.nan, -2),
        (surrogate, [1e140, 1e140, 1e140], 0.05, -3),
    ]:
        (folder := tmp_path / f"{reference}{code}{significance}").mkdir()
        *results, codes = CFile(http, reference, folder).predict([point], significance)
        assert (codes[0], np.isnan(results).all()) == (code, code < 0)
        evaluate = python_file(http, reference, folder)["predict"]
        if code < 0:
            with pytest.raises(ValueError):
                evaluate(point, significance)
        else:
            assert evaluate(point, significance).extrapolated.tolist() == [code]


def test_fortran_calls_the_c_file(http, tmp_path):
    surrogate = train(http, runs())["id"]
    (tmp_path / "main.f90").write_text("""
program main
  use iso_c_binding
  interface
    integer(c_int) function beam_predict(x, significance, prediction, lower, upper) bind(c)
      import
      real(c_double) :: x(*), prediction(*), lower(*), upper(*)
      real(c_double), value :: significance
    end function
  end interface
  real(c_double) :: y(1), lower(1), upper(1)
  if (beam_predict([1.5d0, 1.25d0], 0.05d0, y, lower, upper) == 0) print *, upper
end program
""")
    download(http, surrogate, tmp_path / "beam.c", format="c", prefix="beam")
    subprocess.run([tool("gfortran"), "main.f90", "beam.c", "-o", "main"], cwd=tmp_path, check=True)
    printed = subprocess.check_output([tmp_path / "main"])
    assert [float(printed)] == pytest.approx(predict(http, surrogate, [1.5, 1.25])["upper"], rel=1e-12)


@pytest.mark.parametrize("query", ["format=xml", "format=c&prefix=a();", "format=c&method=none", "formats=c"])
def test_an_export_that_cannot_be_made_is_refused(http, query):
    refusal(http.get(f"/surrogates/{train(http, runs())['id']}/export?{query}"))


@pytest.mark.parametrize(
    "options", [{"degree": 2}, {"solver": "lars", "degree": 2, "folds": 3}, {"folds": 3}]
)
@pytest.mark.parametrize("joint", [False, True])
def test_both_files_take_levels_and_outputs_with_rows_of_their_own(http, options, joint, tmp_path):
    rng, levels = np.random.default_rng(0), [*HOSTILE, "never run"]
    numbers = np.column_stack([rng.random(70), rng.integers(3, size=70)])
    y = np.sin(numbers @ [[2, 1, 3], [1, 2, 2]]) + rng.normal(0, 0.01, (70, 3))
    y[25:, 1] = np.nan
    rows = [[value, levels[int(place)]] for value, place in numbers.tolist()]
    inputs = [{"name": "a"}, {"name": "b", "distribution": {"type": "categorical", "values": levels}}]
    body = {"x": rows, "y": np.where(np.isnan(y), None, y).tolist(), "inputs": inputs}
    reference = train(http, body | options)["id"]
    module, compiled = (
        python_file(http, reference, tmp_path, joint=joint),
        CFile(http, reference, tmp_path, joint=joint),
    )
    for significance, place in ((0.05, 1), (0.02, 2), (0.3, 0), (0.3, 3)):
        expected = predict(http, reference, [[0.5, levels[place]]], significance=significance, joint=joint)
        by_name = module["predict"]({"b": [levels[place]], "a": [0.5]}, significance)
        for found in (
            by_name,
            module["predict"]([0.5, place], significance),
            compiled.predict([[0.5, place]], significance),
        ):
            np.testing.assert_allclose(
                found[:3], [expected[part] for part in ("prediction", "lower", "upper")], atol=1e-9
            )
        coverage = pytest.approx(expected["guaranteed_coverage"])
        assert (by_name.guaranteed_coverage, compiled.guarantee([0.5, place], significance)) == (
            coverage,
            coverage,
        )
    assert [name.decode() for name in (ctypes.c_char_p * 4).in_dll(compiled.library, "cpce_levels")] == levels
    assert compiled.predict([[0.5, 4], [0.5, 0.5]], 0.1)[3].tolist() == [-1, -1]
    with pytest.raises(ValueError, match="Its levels are"):
        module["predict"]([0.5, "other"])
