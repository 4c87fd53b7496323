import inspect
import json
import re
import subprocess
import sys
from dataclasses import FrozenInstanceError, dataclass
from typing import Annotated

import numpy as np
import pytest
import typer
from scipy import stats
from typer.testing import CliRunner

from conformal_pce import Client, InputError, Surrogate
from conformal_pce.analysis.questions import (
    QUESTIONS,
    InferQuestion,
    OptimizeQuestion,
    PropagateQuestion,
    SuggestQuestion,
    WithBounds,
)
from conformal_pce.analysis.questions.declarations import WholeRange
from conformal_pce.cli import scenarios
from conformal_pce.client import RemoteSurrogate
from conformal_pce.common.options import BoundsOptions
from conformal_pce.models.bounds import Bounds
from conformal_pce.server.http.replies import dumps
from conformal_pce.server.http.schemas import request_of
from tests.analysis.models import part
from tests.servers import CPCE, environment

INPUTS = {"width": stats.uniform(1.5, 1), "ribs": np.int64(3), "material": "wood"}
LIMITS = {"sag": {"lower": None, "upper": np.float32(4.5)}}
ASKED = {
    PropagateQuestion: {"inputs": INPUTS, "limits": LIMITS, "quantiles": np.array([0.5]), "samples": 50},
    OptimizeQuestion: {"inputs": INPUTS, "limits": LIMITS, "minimize": "mass", "joint": np.True_},
    InferQuestion: {
        "observations": {"sag": {"value": 4, "std": 1}},
        "correlations": [("ribs", "width", 0.5)],
    },
    SuggestQuestion: {"count": np.int32(2), "limits": LIMITS, "margin": 0.1},
}


@pytest.mark.parametrize("kind", QUESTIONS)
def test_a_question_comes_back_from_json_and_from_its_schema_and_gets_the_same_answer(kind):
    question = kind(**ASKED[kind])
    stored = json.loads(json.dumps(question.as_json(), allow_nan=False))
    assert kind(**stored) == question == kind(**request_of(kind).read(stored).model_dump())
    ask = getattr(part("ols"), kind.name)
    assert dumps(ask(**stored)) == dumps(ask(**ASKED[kind]))


def test_a_question_does_not_change_with_what_it_was_made_from():
    inputs = {"ribs": {"type": "discrete", "values": [1, 2]}}
    question = SuggestQuestion(inputs=inputs)
    inputs["ribs"]["values"].append(3)
    question.as_json()["inputs"].clear()
    assert question.inputs == {"ribs": {"type": "discrete", "values": [1, 2]}}
    with pytest.raises(FrozenInstanceError):
        question.count = 3


@pytest.mark.parametrize("face", [Surrogate, RemoteSurrogate])
@pytest.mark.parametrize("kind", QUESTIONS)
def test_each_public_method_takes_the_fields_of_its_question_with_their_defaults(kind, face):
    _, *parameters = inspect.signature(getattr(face, kind.name)).parameters.values()
    defaults = {parameter.name: parameter.default for parameter in parameters}
    options = set(BoundsOptions.__annotations__) if defaults.pop("options", None) else set()
    declared = kind.declarations()
    assert defaults.keys() | options == declared.keys()
    for name, default in defaults.items():
        expected = inspect.Parameter.empty if declared[name].required else declared[name].default
        # The client may leave a default to the server.
        assert default == expected or (face is RemoteSurrogate and default is None), name


@pytest.mark.parametrize("kind", QUESTIONS)
def test_the_library_describes_each_field(kind):
    headings = re.findall(
        r"^(\S[^:\n]*).*\n    ", inspect.getdoc(getattr(Surrogate, kind.name)), re.MULTILINE
    )
    described = set(re.findall(r"\w+", " ".join(headings)))
    assert kind.declarations().keys() - BoundsOptions.__annotations__.keys() <= described


def test_a_question_has_the_bounds_of_a_prediction_by_default():
    declared = {name: declaration.default for name, declaration in WithBounds.declarations().items()}
    assert declared == vars(Bounds())


def test_a_new_field_is_checked_served_and_flagged_from_its_declaration_alone():
    @dataclass(frozen=True, kw_only=True)
    class Longer(SuggestQuestion):
        name = "longer"
        most_rounds: Annotated[int, WholeRange(1, 9), "Rounds to plan."] = 3

    with pytest.raises(InputError, match="`most_rounds` must be a whole number from 1 to 9"):
        Longer(most_rounds=10)
    schema = request_of(Longer).model_json_schema()["properties"]["most_rounds"]
    assert (schema["default"], schema["description"]) == (3, "Rounds to plan.")
    with pytest.raises(InputError, match="`most_rounds`") as refused:
        request_of(Longer).read({"most_rounds": 10})
    assert refused.value.code == "invalid_field"

    app = typer.Typer()

    @app.command()
    @scenarios.with_flags_of(Longer)
    def command(context: typer.Context, **_):
        print(context.params["most_rounds"])

    assert CliRunner().invoke(app, ["--most-rounds", "5"]).stdout == "5\n"


def test_only_the_service_caps_the_bins():
    assert PropagateQuestion(bins=20_000).bins == 20_000
    with pytest.raises(InputError, match="`bins`"):
        request_of(PropagateQuestion).read({"bins": 20_000})


def test_an_unknown_keyword_is_refused_as_python_does():
    with pytest.raises(TypeError, match="unexpected keyword argument 'sample'"):
        part("ols").propagate(sample=5)


def test_the_declarations_need_no_numpy():
    script = "import sys, conformal_pce.analysis.questions; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_the_commands_take_a_margin_and_show_the_cautious_figure(server):
    with Client(server.url) as client:
        stored = client.import_surrogate(part("ols").export())

    def cpce(command, *flags):
        words = [CPCE, command, stored.id, "--limit", "sag=:4", *flags]
        return subprocess.check_output(words, env=environment(url=server.url), text=True)

    optimum = json.loads(cpce("optimize", "--minimize", "mass", "--margin", "0.25", "--json"))
    assert optimum["limits"] == {"sag": {"upper": 3}}
    failure = part("ols").propagate(limits={"sag": {"upper": 4}}, samples=500).failure
    (row,) = (line for line in cpce("propagate", "--samples", "500").splitlines() if line.startswith("any"))
    assert float(row.split()[-1]) == pytest.approx(failure.cautious, rel=1e-5)
