from conformal_pce import Input, Surrogate
from conformal_pce.distributions import FAMILIES
from tests.export import models


def test_the_cases_reach_every_distribution_and_every_branch_of_the_evaluators():
    assert {marginal["type"] for marginal in models.DISTRIBUTIONS} == {
        marginal.type for marginal in FAMILIES
    } - {"categorical"}
    components = []
    for case in ("auto-smooth", "auto-logged", "auto-noisy", "auto-curve", "auto", "auto-matern"):
        body = models.training_body(case)
        body["inputs"] = [Input(**item) for item in body["inputs"]]
        components += [
            component
            for fold_model in Surrogate.fit(**body)._trained.fits[0].model.fold_models
            for component in fold_model
        ]
    kinds = {type(component.expansion).__name__ for component in components}
    assert {"Modes", "Sections", "MaternSections"} <= kinds
    assert any(component.ceiling is not None for component in components)
    assert any(len(component.local_scale.sites) for component in components)
    assert any(len(component.loadings) > 1 for component in components)
