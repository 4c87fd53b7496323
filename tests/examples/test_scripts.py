"""Each script in examples/ runs against a real server that wants a key, and prints sound figures."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from conformal_pce import Surrogate
from examples.beam import deflection
from tests.databases import unavailable
from tests.servers import Server, environment

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")

    def finished(script, *program, arguments=()):
        if not shutil.which(program[0]):
            unavailable(f"{program[0]} is not installed")
        settings = environment(url=server.url, api_key="secret") | {"no_proxy": "127.0.0.1"}
        done = subprocess.run(
            [*program, EXAMPLES / script, *arguments],
            cwd=folder,
            env=settings,
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    with Server(folder, api_keys="secret") as server:
        yield finished


def numbers(pattern, text):
    return [
        [float(n) for n in found.groups()] for found in re.finditer(pattern.replace("#", r"([\d.]+)"), text)
    ]


def test_curl_trains_predicts_and_propagates(run):
    if not shutil.which("curl"):
        unavailable("curl is not installed")
    lines = run("curl.sh", "sh").splitlines()
    assert json.loads(lines[1])["rows"] == 300
    assert lines[3] == "resistance_prediction,resistance_lower,resistance_upper,extrapolated"
    assert 0 < json.loads(lines[-1])["outputs"]["resistance"]["exceedance"]["probability"] < 1


def test_the_first_steps_validate_and_predict_the_beam(run):
    printed = run("first_steps.py", sys.executable)
    [[prediction, lower, upper]] = numbers("Deflection # mm, between # and #", printed)
    assert printed.startswith("pass")
    assert lower <= upper
    assert prediction == pytest.approx(deflection([30, 70, 2100, 15])[0], rel=0.02)


def test_the_optimiser_ends_just_within_the_limit(run):
    printed = run("optimise.py", sys.executable)
    [[upper, limit]] = numbers("upper bound # mm, limit #", printed)
    [[simulated]] = numbers("Simulated #", printed)
    assert upper <= limit
    assert simulated == pytest.approx(limit, rel=0.05)


def test_the_design_loop_lowers_the_error(run):
    printed = run("design_loop.py", sys.executable)
    errors = numbers("error #", printed)
    assert len(errors) > 1
    assert errors[-1] < errors[0]
    assert "new runs" in printed


@pytest.mark.slow
def test_the_matlab_script_runs_under_octave(run):
    rows = numbers("Deflection # mm, between # and #", run("beam_study.m", "octave", "--norc", "--quiet"))
    assert [row[0] for row in rows] == pytest.approx([3.7022, 5.0883], rel=0.02)
    assert all(lower < upper for _, lower, upper in rows)


@pytest.mark.slow
def test_javas_default_client_trains_and_predicts(run):
    # A runtime alone cannot run a source file, and macOS has these commands even with no Java.
    if not shutil.which("javac") or subprocess.run(["javac", "-version"], capture_output=True).returncode:
        unavailable("no JDK is installed")
    printed = run("HeatSink.java", "java", arguments=[EXAMPLES / "heat_sink.csv"])
    rows = numbers("Resistance # K/W, between # and #\n", printed)
    points = [[100, 4, 2, 25, 8, 12, speed, 35, 125] for speed in (2, 2.2)]
    own = Surrogate.fit(EXAMPLES / "heat_sink.csv", degree=2).predict(points)
    np.testing.assert_allclose(rows, np.column_stack([own.prediction, own.lower, own.upper]), atol=1e-4)
