import json
import runpy
from pathlib import Path

import numpy as np
import pytest

from conformal_pce.study.heat_sink import HEAT_SINK, INPUTS

EXAMPLES = Path(__file__).parents[2] / "examples"
NAMES = [name for name, _, _ in INPUTS]


def load(name):
    return np.loadtxt(EXAMPLES / name, delimiter=",", skiprows=1)


@pytest.mark.parametrize("name", ["heat_sink.csv", "heat_sink.json", "heat_sink_query.csv"])
def test_the_shipped_files_are_what_the_script_writes(name, tmp_path):
    runpy.run_path(str(EXAMPLES / "make_heat_sink.py"))["main"](tmp_path)
    assert (EXAMPLES / name).read_text() == (tmp_path / name).read_text()


def test_both_example_files_hold_the_same_runs_of_the_model():
    table, body = load("heat_sink.csv"), json.loads((EXAMPLES / "heat_sink.json").read_text())
    assert table.shape == (300, 10)
    np.testing.assert_array_equal(table, np.column_stack([body["x"], body["y"]]))
    np.testing.assert_allclose(table[:, -1], HEAT_SINK.evaluate(table[:, :-1]), atol=5e-6, rtol=0)
    assert set(table[:, NAMES.index("fins")]) == set(range(5, 26))


@pytest.mark.parametrize("name", ["fin_height", "air_speed"])
def test_taller_fins_or_faster_air_cool_better(name):
    # Not so a longer or wider sink: in this model, spreading through a thin base can cost more than it gains.
    x, resistance = HEAT_SINK.sample(500, np.random.default_rng(0))
    x[:, NAMES.index(name)] *= 1.1
    assert (HEAT_SINK.evaluate(x) < resistance).all()


def test_the_example_trains_a_surrogate_whose_bounds_hold_the_model(http):
    created = http.post("/surrogates", content=(EXAMPLES / "heat_sink.json").read_bytes())
    assert created.status_code == 201, created.text
    reply = http.post(
        f"/surrogates/{created.json()['id']}/predict",
        files={"data": (EXAMPLES / "heat_sink_query.csv").read_bytes()},
    ).json()
    truth = HEAT_SINK.evaluate(load("heat_sink_query.csv"))
    assert reply["extrapolated"] == []
    assert ((reply["lower"] < truth) & (truth < reply["upper"])).all()
