from conformal_pce import Input, Surrogate
from conformal_pce.pce.laws import LAWS
from tests.export import models


def test_the_cases_reach_every_law_and_every_branch_of_the_evaluators():
    assert {law["type"] for law in models.LAWS} == {law.type for law in LAWS}
    parts = []
    for case in ("auto-smooth", "auto-logged", "auto-noisy", "auto-curve"):
        body = models.training_body(case)
        body["inputs"] = [Input(**item) for item in body["inputs"]]
        parts += [part for member in Surrogate.fit(**body).model.members for part in member]
    assert {"Modes", "Sections"} <= {type(part.functions).__name__ for part in parts}
    assert any(part.ceiling is not None for part in parts)
    assert any(len(part.scale.sites) for part in parts)
    assert any(len(part.loadings) > 1 for part in parts)
