"""Whatever withdraws or lowers the guarantee reaches every consumer."""

import json
import subprocess

import numpy as np
import pytest

from tests import designs
from tests.calls import await_state, predict, submit, train
from tests.export.test_sources import CFile, python_file
from tests.servers import CPCE, environment

RNG = np.random.default_rng(0)
POINT = [0.4, 0.45, 0.55]
# The runs, other fields, the warning of a prediction, its guarantee, and the code of the C file.
CASES = {
    "random": (RNG.random((40, 3)), {}, None, 0.9, 0),
    "groups": (designs.replicates(RNG, 25, 3, 3), {}, None, 0.9, 0),
    "few groups": (designs.replicates(RNG, 12, 3, 3), {}, "rank_clipped", 11 / 13, 3),
    "grid": (designs.grid(3, 3), {}, "between_levels", None, 2),
    "lines": (designs.one_at_a_time(10, 3), {}, "untested_combination", None, 2),
    "crowd": (designs.crowd(RNG, 20, 60, 3), {}, "crowded_runs", None, 2),
    "not random": (RNG.random((40, 3)), {"exchangeable": False}, "guarantee_lost", None, 2),
}


def body(x, **fields):
    y = x.sum(axis=1) + 0.01 * np.random.default_rng(1).normal(size=len(x))
    return {"x": x.tolist(), "y": y.tolist(), "degree": 1} | fields


@pytest.mark.parametrize("case", CASES)
def test_a_signal_reaches_json_headers_um_bridge_and_both_exports(http, tmp_path, case):
    x, fields, warning, guarantee, code = CASES[case]
    reference, warnings, guarantee = (
        train(http, body(x, **fields))["id"],
        [warning] if warning else [],
        pytest.approx(guarantee),
    )
    for _ in range(3):
        answer = predict(http, reference, [POINT])
        assert ([own["code"] for own in answer["warnings"]], answer["guaranteed_coverage"]) == (
            warnings,
            guarantee,
        )

    call = {"name": reference, "input": [POINT], "config": {"bounds": True}}
    path = f"/surrogates/{reference}/predict"
    replies = [
        http.post(path, json={"x": POINT}, headers={"Accept": kind})
        for kind in ("text/csv", "application/x-npy")
    ]
    for reply in (*replies, http.post("/Evaluate", json=call)):
        assert reply.headers["CPCE-Warnings"] == (warning or "")
        assert json.loads(reply.headers.get("CPCE-Guaranteed-Coverage", "null")) == guarantee
    assert http.post("/Evaluate", json=call | {"config": {"guaranteed": True}}).status_code == (
        400 if warning else 200
    )

    result = python_file(http, reference, tmp_path)["predict"](POINT)
    assert (list(result.warnings), result.guaranteed_coverage) == (warnings, guarantee)
    compiled = CFile(http, reference, tmp_path)
    *_, upper, codes = compiled.predict([POINT], 0.05)
    assert (codes[0], compiled.guarantee(POINT, 0.05)) == (code, guarantee)
    assert [upper[0, 0], result.upper[0]] == pytest.approx(answer["upper"] * 2, rel=1e-9)


def test_groups_and_ranges_pass_through_forms_the_queue_and_added_runs(http):
    x = designs.replicates(np.random.default_rng(2), 20, 2, 2)
    fields = body(x, groups=[f"g{n // 4}" for n in range(40)], outputs=[{"name": "y", "lower": -1}])
    stored = http.get(
        f"/surrogates/{await_state(http, submit(http, fields), 'succeeded')['surrogate_id']}"
    ).json()
    assert (stored["groups"], stored["outputs"]) == ({"count": 10, "detected": False}, ["y"])
    added = http.post(
        f"/surrogates/{stored['id']}/runs", json={"x": [0.5, 0.5], "y": 1, "groups": ["new"]}
    ).json()
    assert (added["groups"]["count"], added["output_ranges"]) == (11, {"y": {"lower": -1, "upper": None}})
    table = "\n".join(["a,b,y", *(f"{a},{b},{y}" for (a, b), y in zip(x, fields["y"], strict=True))])
    for groups, expected in [
        ("", {"count": 20, "detected": True}),
        ("false", None),
        ("a", {"count": 20, "detected": False}),
    ]:
        assert train(http, files={"data": table}, data={"groups": groups, "degree": 1})["groups"] == expected


def test_the_command_line_takes_groups_and_ranges_and_prints_the_signals(server, tmp_path):
    def cpce(*arguments):
        return subprocess.run(
            [CPCE, *arguments],
            cwd=tmp_path,
            env=environment(url=server.url),
            capture_output=True,
            text=True,
            check=True,
        )

    x = np.random.default_rng(0).random(60)
    (tmp_path / "runs.csv").write_text(
        "lot,a,y\n" + "".join(f"L{n // 3},{a},{a * a}\n" for n, a in enumerate(x))
    )
    options = "--name signals --degree 1 --groups lot --range y=0: --no-exchangeable"
    assert "60 runs in 20 groups" in cpce("train", "runs.csv", *options.split()).stdout
    done = cpce("predict", "signals", "runs.csv")
    assert "no coverage is guaranteed" in done.stderr
    assert min(float(line.split(",")[1]) for line in done.stdout.splitlines()[1:]) == 0
