"""The roles of the columns in the tables that design tools save."""

import numpy as np
import pandas as pd
import pytest

from conformal_pce import InputError, Surrogate
from conformal_pce.tables.roles.results import first_result

RNG = np.random.default_rng(0)
A, B = RNG.uniform(1, 3, (2, 48)).round(4)
RESULTS = {"volume": A * B**2, "price": 3 * A * B**2 + B}


def csv(columns, **options):
    return pd.DataFrame(columns).to_csv(index=False, **options).encode()


def fit(columns, y=None, **options):
    return Surrogate.fit(csv(columns), y and csv(y), degree=1, **options)


def roles(surrogate):
    return [own.name for own in surrogate.inputs], list(surrogate.outputs)


def codes(surrogate):
    return {notice.code for notice in surrogate.warnings} - {"poor_fit", "output_assumed"}


@pytest.mark.parametrize(
    ("names", "beside"),
    [
        (["in:a", "in:b", "out:volume", "out:price"], {"img": [f"{n}.png" for n in range(48)]}),
        (["a", "b", "obj_fn", "nln_ineq_con_1"], {}),
        (["params_a", "params_b", "values_0", "values_1"], {"state": "COMPLETE"}),
    ],
)
def test_the_marks_of_a_file_give_the_roles(names, beside):
    columns = dict(zip(names, [A, B, *RESULTS.values()], strict=True)) | beside
    surrogate = fit(columns)
    assert (roles(surrogate), codes(surrogate)) == ((names[:2], names[2:]), set())
    assert roles(fit(columns, outputs=[names[3]])) == (names[:2], names[3:])


def test_optuna_puts_its_value_first_and_dakota_labels_its_interface():
    trials = {"number": range(48), "value": A + B, "duration": "0 days 00:00:01.5", "params_a": A}
    assert roles(fit(trials | {"params_kind": ["u", "v"] * 24})) == (["params_a", "params_kind"], ["value"])
    dakota = csv({"%eval_id": range(1, 49), "interface": 0, "a": A, "response_fn_1": A * 2}, sep=" ")
    assert roles(Surrogate.fit(dakota, degree=1)) == (["a"], ["response_fn_1"])


def test_an_input_that_looks_like_a_result_is_named_with_the_outputs_to_send():
    surrogate = fit({"a": A, "b": B} | RESULTS)
    [notice] = [notice for notice in surrogate.warnings if notice.code == "input_looks_like_result"]
    assert roles(surrogate) == (["a", "b", "volume"], ["price"])
    assert notice.remedy == {"outputs": ["volume", "price"]}
    assert codes(fit({"a": A, "b": B} | RESULTS, **notice.remedy)) == set()


@pytest.mark.parametrize("rows", [8, 12, 30, 300])
def test_a_random_design_never_looks_like_results(rows):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        normal = rng.normal(size=(rows, 6))
        correlated = normal + 1.5 * normal[:, :1] * (rows > 30)
        for x in (rng.random((rows, 6)), np.exp(2 * normal), correlated, np.repeat(normal, 5, axis=0)):
            assert first_result(x, np.zeros(6, dtype=bool)) is None


def test_columns_are_chosen_by_range_and_pattern_and_an_exact_name_wins():
    columns = {"a": A, "b": B, "s_1 [Pa]": A + B, "s_2 [Pa]": A - B, "1-2": A * B, "s_*": A / B}
    assert roles(fit(columns, inputs=["a", "b"], outputs=["3-5"]))[1] == ["s_1", "s_2", "1-2"]
    assert roles(fit(columns, inputs=["?"], outputs=["S_? [pa]"])) == (["a", "b"], ["s_1", "s_2"])
    assert roles(fit(columns, inputs=["*"], outputs=["1-2"], ignore=["s_?"])) == (["a", "b"], ["1-2"])
    assert roles(fit(columns, outputs=["s_*"]))[1] == ["s_*"]
    for wrong in ("5-9", "0-2", "t*"):
        with pytest.raises(InputError, match="fits no column"):
            fit(columns, outputs=[wrong])


def test_two_files_are_paired_by_row_and_checked_by_their_run_numbers():
    x, y = {"run": np.arange(48), "a": A, "b": B}, {"run": np.arange(48)} | RESULTS
    assert roles(fit(x, y)) == (["a", "b"], ["volume", "price"])
    assert roles(fit(x, y, outputs=["price"])) == (["a", "b"], ["price"])
    assert roles(Surrogate.fit(csv(x), csv(RESULTS, header=False), degree=1))[1] == ["y1", "y2"]
    with pytest.raises(InputError, match="differs between x and y"):
        fit(x, y | {"run": np.arange(48)[::-1]})
    names = [f"case {n}" for n in range(49)]
    for left, right in (
        ({"run": range(48)}, {"run_id": range(48, 0, -1)}),
        ({"name": names[1:]}, {"name": names[:-1]}),
    ):
        with pytest.raises(InputError, match="differs between x and y"):
            fit(left | {"a": A}, right | RESULTS)
    assert roles(fit({"run": range(48), "a": A}, {"run_id": range(1, 49)} | RESULTS))[0] == ["a"]
    with pytest.raises(InputError, match="48 rows and y has 47"):
        fit(x, {"volume": A[1:]})


@pytest.mark.parametrize("name", ["[run number]", "run", "Sample", "part_id"])
def test_a_counter_is_no_input_when_shuffled_or_with_gaps(name):
    surrogate = fit(
        {
            name: np.random.default_rng(0).permutation(np.delete(np.arange(1, 61), slice(2, None, 5))),
            "a": A,
            "y": B,
        }
    )
    assert (roles(surrogate), codes(surrogate)) == ((["a"], ["y"]), set())


def test_an_inner_diameter_is_an_input():
    surrogate = fit({"Pipe ID": RNG.choice([25, 32, 40, 50], 48), "a": A, "y": B})
    assert roles(surrogate)[0] == ["Pipe ID", "a"]


@pytest.mark.parametrize(
    ("name", "cells", "is_input"),
    [
        ("alloy", ["304", "316L", "6061-T6"], True),
        ("model", ["2D", "2.5D", "3D"], True),
        ("damping", ["none", "low", "high"], True),
        ("case_id", ["A1", "A2", "A3"], False),
        ("operator", ["day shift", "night shift", "weekend"], False),
        ("day", ["2030-01-02", "2030-01-03", "2030-01-04"], False),
        ("finish", ["matt", "", "gloss"], False),
        ("state", ["running", "idle", "off"], True),
        ("valve status", ["open", "closed", "half"], True),
        ("load case", ["normal", "engine failure", "gust"], True),
    ],
)
def test_text_that_recurs_is_an_input_unless_it_labels_the_run(name, cells, is_input):
    assert roles(fit({name: cells * 16, "a": A, "y": B}))[0] == [name] * is_input + ["a"]


def test_a_name_for_the_values_of_other_columns_adds_no_input():
    surrogate = fit({"metal": ["tin", "zinc", "iron"] * 16, "density": [7.3, 7.1, 7.9] * 16, "a": A, "y": B})
    assert (roles(surrogate)[0], "categorical_column" in codes(surrogate)) == (["density", "a"], True)


def test_a_text_column_does_not_move_the_names_or_the_distributions_of_the_numbers():
    content = csv({"metal": ["tin", "zinc"] * 24, "a": A, "b": B, "y": A + B}, header=False)
    assert roles(Surrogate.fit(content, degree=1))[0] == ["column 1", "x1", "x2"]
    declared = [{"distribution": {"type": "uniform", "lower": 1, "upper": 3}}] * 2
    assert roles(Surrogate.fit(content, inputs=declared, degree=1))[0] == ["x1", "x2"]
    assert roles(Surrogate.fit(content, inputs=["p", "q"], degree=1))[0] == ["p", "q"]


def test_text_after_the_results_is_an_input_unless_it_follows_from_the_inputs():
    surrogate = fit({"a": A, "b": B, "y": A * B, "feasible": A * B < 3, "metal": ["tin", "zinc"] * 24})
    assert (roles(surrogate)[0], codes(surrogate)) == (["a", "b", "metal"], {"categorical_column"})


def test_a_column_that_the_marks_pass_over_is_named():
    assert codes(fit({"in:a": A, "b": B, "out:y": A + B})) == {"columns_ignored"}


@pytest.mark.parametrize("order", [sorted, list])
def test_levels_that_are_named_like_statistics_keep_their_runs(order):
    surrogate = fit({"corner": order(["max", "avg", "min"] * 16), "a": A, "y": B})
    assert surrogate.x.shape == (48, 2)


def test_design_points_that_were_run_again_are_no_category_and_a_reset_is_reported():
    lines = csv({"Name": [f"DP {n % 24}" for n in range(48)], "a": A, "y": B}).splitlines(keepends=True)
    surrogate = Surrogate.fit(
        b"".join([*lines[:25], b"# A change invalidated the results.\n", *lines[25:]]), degree=1
    )
    assert (roles(surrogate)[0], "results_invalidated" in codes(surrogate)) == (["a"], True)


def test_an_unnamed_counter_with_gaps_is_skipped_aloud():
    surrogate = Surrogate.fit(csv({"n": np.arange(48) * 5 // 4, "a": A, "y": B}, header=False), degree=1)
    assert (surrogate.x.shape, codes(surrogate)) == ((48, 1), {"column_skipped"})


def test_settings_as_wide_as_the_table_are_not_its_first_row():
    content = b'"Sweep"\n"left","right","top"\n"-9","9","9"\n' + csv(
        {"[run number]": range(48), "a": A, "y": B}, quoting=1
    )
    assert roles(Surrogate.fit(content, degree=1)) == (["a"], ["y"])


def test_a_misspelt_category_is_not_taken_for_an_omitted_one():
    with pytest.raises(InputError, match="No column is named 'material'"):
        fit({"material": ["tin", "zinc"] * 24, "a": A, "y": B}).predict({"materal": "tin", "a": 2})


def test_inputs_in_a_file_beside_an_array_of_results_keep_their_warnings_and_checks():
    content = csv({"a": A, "b": B, "status": [0, 1] * 24})
    assert "runs_marked_failed" in codes(Surrogate.fit(content, A * B, degree=1))
    slipped = csv({"a": A, "b": B, "c": A + B}).replace(f"\n{A[9]},".encode(), b"\n")
    with pytest.raises(InputError, match="Too few cells in line 11"):
        Surrogate.fit(slipped, A * B, inputs=["a", "b"], degree=1)


def test_a_noisy_power_law_before_other_results_is_named_with_them():
    for seed in range(5):
        rng = np.random.default_rng(seed)
        a, b, c = rng.uniform(1, 4, (3, 100))
        x = np.column_stack([a, b, c, a * b**2 / c * rng.normal(1, 0.05, 100), a * b + c**2])
        assert first_result(x, np.zeros(5, dtype=bool)) == 3
