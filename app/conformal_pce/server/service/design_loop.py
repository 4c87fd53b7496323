"""The design loop: first points, suggested points, and the next version with their results."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from conformal_pce.analysis import designs, suggestion
from conformal_pce.analysis.designs import Design
from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import Notice, RowLabels, quote
from conformal_pce.data import support
from conformal_pce.data.screening import Runs, finished_rows, screen
from conformal_pce.data.variables import Input, Variables, name_inputs
from conformal_pce.distributions import Marginal
from conformal_pce.errors import InputError
from conformal_pce.server.registry.idempotency import Key
from conformal_pce.server.registry.store import Description
from conformal_pce.server.registry.summary import Origin
from conformal_pce.server.service import training
from conformal_pce.server.service.context import Service
from conformal_pce.server.service.training import Delivery, Started
from conformal_pce.surrogate import Surrogate
from conformal_pce.tables import datasets

_COMBINED = RowLabels(noun="combined row")


def design(inputs: Sequence[Input], count: int, method: str, seed: int, limits: Limits) -> Design:
    """Draw the runs to simulate first."""
    limits.check("inputs", len(inputs), "inputs")
    limits.check("training_rows", count, "points")
    limits.check("reply_cells", count * len(inputs), "points times inputs")
    named = name_inputs(inputs, len(inputs))
    names, units = tuple(str(i.name) for i in named), tuple(i.unit for i in named)
    variables = Variables(names, units, tuple(map(_declared, named)), (False,) * len(names), (), ())
    return designs.design(variables.inputs, variables.marginals, count, method, np.random.default_rng(seed))


def suggest(surrogate: Surrogate, count: int, seed: int, limits: Limits) -> Design:
    """Choose the runs to simulate next."""
    limits.check("training_rows", count, "suggested runs")
    limits.check("design_cells", suggestion.pool_size(count) ** 2, "pairs of candidate runs")
    # Each version draws other candidates, so that a loop with one seed does not use them up.
    return suggestion.suggest(surrogate, count, np.random.default_rng([seed, len(surrogate.x)]))


def add_runs(
    service: Service, reference: str, given: datasets.Data, exchangeable: bool, delivery: Delivery
) -> Started:
    """Fit a surrogate's runs and these together, as the next version of its name."""
    # Not through the cache, whose idea of the newest version can be a second old.
    described = service.store.describe(reference)
    parent = service.models.get(described["id"]).surrogate
    runs = _combined(parent, datasets.results(given, parent.variables), service.limits)
    adds_none = runs.labels.numbers is not None and runs.labels.numbers[-1] < len(parent.x)
    if adds_none and not _is_retry(service, delivery.key):
        raise InputError("no_new_runs", "The surrogate already has every one of these runs.")
    runs = replace(runs, notices=(*runs.notices, *_branch_notices(service, described)))
    origin, keeps = Origin(parent_id=described["id"]), exchangeable and parent.exchangeable
    return training.start(service, described["name"], runs, parent.options, origin, keeps, delivery)


def _declared(given: Input) -> Marginal:
    if (marginal := given.marginal()) is None:
        raise InputError("missing_field", f"Input {quote(given.name)} needs a `distribution` to draw from.")
    return marginal


def _combined(parent: Surrogate, new: datasets.Results, limits: Limits) -> Runs:
    variables = parent.variables
    limits.check("training_rows", len(parent.x) + len(new.x), "rows, with the surrogate's own")
    limits.check("table_cells", parent.x.size + parent.y.size + new.x.size + new.y.size, "numbers")
    finished, notices = finished_rows(new.y, variables.outputs, new.rows)
    x, y, labels = new.x[finished], new.y[finished], new.rows.take(finished)
    # Checked apart first, so that an error names the row or line as the caller sent it.
    support.require_finite(x, variables.inputs, labels)
    inputs = []
    for n, (name, marginal) in enumerate(zip(variables.inputs, variables.marginals, strict=True)):
        if not variables.inferred[n]:
            support.check_column(name, marginal, x[:, n], labels)
        inputs.append(
            Input(name, None if variables.inferred[n] else marginal.spec(), variables.input_units[n])
        )
    both = np.vstack([parent.x, x]), np.vstack([parent.y, y])
    runs = screen(*both, inputs, variables.outputs, variables.output_units, _COMBINED)
    return replace(runs, notices=(*new.notices, *notices, *runs.notices))


def _is_retry(service: Service, key: Key | None) -> bool:
    """A retry by name finds its own runs in the version that its first try made."""
    with service.database.read() as connection:
        return key is not None and key.earlier(connection) is not None


def _branch_notices(service: Service, parent: Description) -> list[Notice]:
    if parent["name"] is None or (newest := service.store.describe(parent["name"]))["id"] == parent["id"]:
        return []
    message = (
        f"This extends version {parent['version']}, although version {newest['version']} exists. "
        "Runs that only the later versions have are not in it."
    )
    return [Notice("parent_not_newest", message)]
