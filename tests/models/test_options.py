import pytest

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
