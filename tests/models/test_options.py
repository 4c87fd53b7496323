import numpy as np
import pytest

from conformal_pce import Surrogate
from conformal_pce.errors import InputError
from conformal_pce.models.bounds import Bounds
from conformal_pce.models.options import Options


@pytest.mark.parametrize(
    ("kind", "field", "value"),
    [
        (Bounds, "significance", None),
        (Bounds, "significance", [0.05, 0.1]),
        (Bounds, "significance", "5%"),
        (Bounds, "clip", "false"),
        (Bounds, "joint", "no"),
        (Options, "q_norm", "half"),
    ],
)
def test_a_value_of_the_wrong_type_is_refused_by_name(kind, field, value):
    with pytest.raises(InputError, match=field):
        kind(**{field: value})


@pytest.mark.parametrize("text", ["true", "True", "TRUE"])
def test_text_that_says_true_is_true(text):
    assert Bounds(clip=text).clip is True


def test_a_flag_takes_any_truth_value_but_no_other_text():
    x = np.random.default_rng(0).random((60, 2))
    y = x[:, 0] ** 2 + x[:, 1]
    with pytest.raises(InputError, match="`exchangeable` must be true or false"):
        Surrogate.fit(x, y, degree=1, exchangeable="false")
    surrogate = Surrogate.fit(x[:30], y[:30], degree=1, exchangeable=1)
    with pytest.raises(InputError, match="`exchangeable` must be true or false"):
        surrogate.add_runs(x[30:], y[30:], exchangeable="false")
    for stated, coverage in ((np.True_, 0.9), (np.False_, None), (0, None)):
        saved = surrogate.add_runs(x[30:], y[30:], exchangeable=stated).export()
        assert Surrogate.load(saved).predict(x[0], clip=1).guaranteed_coverage == coverage


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("q_norm", [np.float32(0.5), np.array(0.5)])
def test_a_numpy_number_is_a_number(q_norm):
    x = np.random.default_rng(0).random((30, 2))
    fits = [Surrogate.fit(x, x.prod(axis=1), degree=2, q_norm=own) for own in (q_norm, 0.5)]
    assert fits[0].accuracy == fits[1].accuracy
