"""Every attempted run is kept with its outcome and role, and failures are placed as data."""

from dataclasses import replace

import msgspec
import numpy as np
import pandas as pd
import pytest

from conformal_pce import InputError, Surrogate
from conformal_pce.common.limits import Limits
from conformal_pce.data.screening import extend, screen
from conformal_pce.data.stored import DatasetSpec, capture_dataset, restore_dataset
from conformal_pce.export import document
from conformal_pce.tables.datasets import as_new_runs, as_runs
from conformal_pce.tables.roles.request import Roles

RNG = np.random.default_rng(0)
X = RNG.random((80, 2))
MORE = RNG.random((20, 2))
UNIT = [{"distribution": {"type": "uniform", "lower": 0, "upper": 1}}] * 2


def simulate(x):
    """The simulator fails where the first input is high."""
    return np.where(x[:, 0] > 0.8, np.nan, x[:, 0] + x[:, 1] ** 2)


def exported(surrogate):
    """The dataset, after a trip through the JSON export."""
    return document.read(surrogate.export(), Limits())[0].dataset


def screened(x, y, exchangeable=True):
    return screen(as_runs(x, y, Roles(None, None)), Limits(), exchangeable)


def restored(fields, arrays, warnings=()):
    return restore_dataset(msgspec.convert(msgspec.to_builtins(fields), DatasetSpec), arrays, warnings)


def as_format_3(dataset):
    fields, arrays = capture_dataset(dataset)
    del fields["lost_failures"], fields["failed_levels"]
    arrays = {name: array for name, array in arrays.items() if not name.startswith("failed")}
    return restored(fields, arrays, dataset.warnings)


def failure_warning(subject):
    [notice] = [notice for notice in subject.warnings if notice.code == "failed_runs"]
    return notice


def test_failed_runs_keep_their_order_and_roles_through_added_runs_and_exports():
    parent = Surrogate.load(Surrogate.fit(X, simulate(X), degree=2).export())
    dataset = exported(parent.add_runs(MORE, simulate(MORE)))
    attempted = np.vstack([X, MORE])
    failed = attempted[:, 0] > 0.8
    np.testing.assert_array_equal(dataset.history.points(dataset.x), attempted)
    np.testing.assert_array_equal(dataset.history.failed, failed)
    np.testing.assert_array_equal(dataset.x, attempted[~failed])
    assert dataset.history.calibrates.tolist() == [True] * 80 + [False] * 20
    assert dataset.history.fidelity.tolist() == [0] * 100
    assert not dataset.exchangeable
    assert not dataset.history.lost_failures


def test_failed_runs_with_unusable_inputs_are_kept_and_refuse_nothing():
    x = X.copy()
    x[:3] = [[np.nan, 0.5], [np.inf, 1e200], [7.0, -1.0]]
    y = np.where(np.arange(80) < 3, np.nan, X.sum(axis=1))
    parent = Surrogate.load(Surrogate.fit(x, y, inputs=UNIT, degree=1).export())
    history = exported(parent.add_runs(MORE, MORE.sum(axis=1))).history
    np.testing.assert_array_equal(history.failed_x, [[np.nan, 0.5], [np.nan, np.nan], [7.0, -1.0]])


def test_runs_that_lack_results_in_too_many_ways_count_as_failed():
    x = np.random.default_rng(1).random((400, 2))
    y = np.where(np.eye(400, 300, dtype=bool), np.nan, x[:, :1] + np.arange(300))
    dataset = screened(x, y)
    np.testing.assert_array_equal(dataset.history.failed_x, x[:300])
    assert failure_warning(dataset).rows == tuple(range(300))


def test_a_subset_has_the_roles_of_its_rows_and_no_failed_run():
    parent = screened(X, simulate(X))
    dataset = extend(parent, as_new_runs(MORE, simulate(MORE), parent, None), Limits(), False)
    last = len(dataset) - 1
    assert dataset.subset(np.array([last, 0, 5])).history.calibrates.tolist() == [False, True, True]
    earlier = dataset.subset(np.arange(len(parent)))
    assert earlier.exchangeable
    assert earlier.gatherings == ()


def test_a_table_that_is_sent_again_does_not_double_its_failures():
    both = np.vstack([X, MORE])
    child = Surrogate.fit(X, simulate(X), degree=2).add_runs(both, simulate(both))
    np.testing.assert_array_equal(exported(child).history.failed, both[:, 0] > 0.8)


def test_a_level_that_only_failed_is_remembered_until_it_finishes():
    alloy = np.array(["brass", "steel", "zinc", "lead"])[np.arange(80) % 4]
    y = np.where(alloy == "lead", np.nan, X[:, 0])
    parent = Surrogate.load(Surrogate.fit({"a": X[:, 0], "alloy": alloy}, y, degree=1).export())
    assert parent.inputs[1].distribution["values"] == ["brass", "steel", "zinc"]
    child = parent.add_runs({"a": MORE[:2, 0], "alloy": ["tin", "tin"]}, MORE[:2, 0])
    assert "'alloy' is 'lead': 20 of the 20" in failure_warning(child).message
    child = Surrogate.load(child.export()).add_runs({"a": MORE[2:4, 0], "alloy": ["lead"] * 2}, MORE[2:4, 0])
    dataset = exported(child)
    assert dataset.variables.categories[1].values == ("brass", "steel", "zinc", "tin", "lead")
    assert dataset.history.failed_x[:, 1].tolist() == [4] * 20
    assert dataset.gatherings[0].contains(np.array([[0.5, 3], [0.5, 4]])).tolist() == [False, True]


def test_failed_runs_lose_an_input_that_added_runs_omit():
    alloy = np.array(["brass", "steel"])[np.arange(80) % 2]
    parent = Surrogate.fit({"alloy": alloy, "a": X[:, 0], "b": X[:, 1]}, simulate(X), degree=1)
    child = parent.add_runs({"a": MORE[:, 0], "b": MORE[:, 1]}, MORE[:, 0])
    np.testing.assert_array_equal(exported(child).history.failed_x, X[X[:, 0] > 0.8])


def test_a_gathering_marks_the_points_that_the_warning_describes():
    surrogate = Surrogate.fit(X, simulate(X), degree=2)
    [gathering] = exported(surrogate).gatherings
    failed = X[:, 0] > 0.8
    np.testing.assert_array_equal(gathering.contains(X), failed)
    # No run lies beyond the last failure, so nothing speaks for the rest of the range.
    assert gathering.contains(np.array([[1.0, 0.5], [0.5, 0.5]])).tolist() == [True, False]
    notice = failure_warning(surrogate)
    assert gathering.place in notice.message
    assert notice.severity == "caution"
    assert notice.facts == {"rows": tuple(np.flatnonzero(failed)), "inputs": ("x1",), "outputs": ("y",)}


def test_missing_results_gather_for_their_own_output():
    band = (X[:, 1] > 0.4) & (X[:, 1] < 0.6)
    dataset = screened(X, np.column_stack([X[:, 0], np.where(band, np.nan, X[:, 1])]))
    [gathering] = dataset.gatherings
    assert (gathering.failed, gathering.inputs, gathering.outputs) == (False, ("x2",), ("y2",))
    assert gathering.contains(np.array([[0.5, 0.1], [0.5, 0.5], [0.5, 0.9]])).tolist() == [False, True, False]
    assert failure_warning(dataset).outputs == ("y2",)


@pytest.mark.parametrize(("every", "severity"), [(20, "note"), (3, "caution")])
def test_scattered_failures_are_a_note_only_while_they_are_few(every, severity):
    dataset = screened(X, np.where(np.arange(80) % every == 0, np.nan, X[:, 0]))
    assert dataset.gatherings == ()
    assert failure_warning(dataset).severity == severity


def test_the_rows_of_a_new_version_count_the_added_runs_as_they_were_sent():
    parent = Surrogate.fit(X, simulate(X), inputs=["a", "b"], degree=2)
    finished = X[X[:, 0] <= 0.8][0]
    x = np.array([[0.1, 0.2], [0.9, 0.2], finished, [0.3, 0.4]])
    table = pd.DataFrame({"a": x[:, 0], "b": x[:, 1], "y": simulate(x)})
    child = parent.add_runs(table.to_csv(index=False).encode())
    assert failure_warning(child).message.startswith("Left out line 3:")
    rows = {notice.code: notice.rows for notice in child.warnings}
    assert (rows["failed_runs"], rows["duplicate_runs"]) == ((1,), (2,))
    later = failure_warning(child.add_runs([[0.5, 0.5]], [0.75]))
    assert (later.rows, later.inputs, later.severity) == (None, ("a",), "caution")


@pytest.mark.parametrize(
    ("y", "lost"),
    [
        (X, False),
        (np.column_stack([X[:, 0], simulate(X)]), False),
        (np.column_stack([simulate(X)] * 2), True),
        (np.column_stack([simulate(X), np.where(X[:, 1] > 0.9, np.nan, simulate(X))]), True),
    ],
)
@pytest.mark.parametrize("exchangeable", [True, False])
def test_an_old_format_has_no_failed_runs_but_tells_that_it_lost_some(y, lost, exchangeable):
    dataset = as_format_3(screened(X, y, exchangeable))
    assert dataset.history.lost_failures == lost
    assert dataset.history.calibrates.tolist() == [exchangeable] * len(dataset)
    assert not dataset.history.failed.any()


def test_lost_failures_stay_a_caution_in_later_versions():
    parent = as_format_3(screened(X, simulate(X)))
    child = extend(parent, as_new_runs(MORE, MORE[:, 0], parent, None), Limits(), True)
    assert failure_warning(child).severity == "caution"
    assert restored(*capture_dataset(child)).history.lost_failures


def test_runs_of_another_fidelity_are_stored_and_give_no_guarantee():
    dataset = screened(X, X[:, 0])
    fidelity = np.arange(80) % 2
    history = replace(dataset.history, fidelity=fidelity, calibrates=fidelity == 0)
    dataset = restored(*capture_dataset(replace(dataset, history=history)))
    np.testing.assert_array_equal(dataset.history.fidelity, fidelity)
    assert not dataset.exchangeable


@pytest.mark.parametrize(
    ("fields", "arrays"),
    [
        ({}, {"failed": np.array([0, 500])}),
        ({}, {"failed": np.array([1, 1])}),
        ({}, {"failed": np.array(1)}),
        ({}, {"failed_x": np.zeros((2, 3))}),
        ({}, {"failed_x": np.array([[0.5, 2.0], [0.5, 0.0]])}),
        ({}, {"calibrates": np.ones(3, dtype=np.int64)}),
        ({}, {"calibrates": np.zeros(80, dtype=np.int64)}),
        ({}, {"fidelity": np.ones(80, dtype=np.int64)}),
        ({"failed_levels": {"a": ["tin"]}}, {}),
        ({"failed_levels": {"alloy": ["brass"]}}, {}),
    ],
)
def test_a_history_that_does_not_fit_its_runs_is_refused(fields, arrays):
    alloy = np.array(["brass", "steel"])[np.arange(80) % 2]
    y = np.where(np.arange(80) < 2, np.nan, X[:, 0])
    sound = capture_dataset(exported(Surrogate.fit({"a": X[:, 0], "alloy": alloy}, y, degree=1)))
    with pytest.raises(InputError) as refusal:
        restored(sound[0] | fields, sound[1] | arrays)
    assert refusal.value.code == "invalid_model"
