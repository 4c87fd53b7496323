import pytest

from conformal_pce.analysis.curves import find_curves


def curves(names, units=None):
    return find_curves(names, units or [None] * len(names))


@pytest.mark.parametrize(
    ("pattern", "numbers", "coordinates", "labels"),
    [
        ("T_{}s", "2 0.5 10 1", [0.5, 1, 2, 10], ("T", "Coordinate", "s")),
        ("S11(f={} GHz)", "2.4 2.5 2.6 5", [2.4, 2.5, 2.6, 5], ("S11", "f", "GHz")),
        ("w_x={}", "-1 -.5 0 1e-1", [-1, -0.5, 0, 0.1], ("w", "x", None)),
        ("probe-{}_real", "10 20 40 80", [10, 20, 40, 80], ("probe real", "Coordinate", None)),
        ("cp_{}", "0p1 0p25 0,5 1", [0.1, 0.25, 0.5, 1], ("cp", "Coordinate", None)),
        ("u(1,{})", "2 4 6 8", [2, 4, 6, 8], ("u(1,…)", "Coordinate", None)),
        ("{}", "400 450 500 550", [400, 450, 500, 550], ("Outputs", "Coordinate", None)),
    ],
)
def test_the_number_that_varies_is_the_coordinate(pattern, numbers, coordinates, labels):
    [curve] = curves(["mass", *map(pattern.format, numbers.split())])
    assert curve.coordinates == coordinates and sorted(curve.outputs) == [1, 2, 3, 4]
    assert (curve.name, curve.axis, curve.axis_unit) == labels


def test_outputs_follow_their_coordinates_and_each_quantity_has_a_curve():
    names = [f"{quantity}_{f}Hz" for f in (1000, 100, 10, 1, 3) for quantity in ("S11", "S21")]
    first, second = curves(names)
    assert (first.name, first.outputs, first.log) == ("S11", [6, 8, 4, 2, 0], True)
    assert (second.name, second.outputs) == ("S21", [7, 9, 5, 3, 1])


def test_outputs_that_may_not_belong_together_are_no_curve():
    assert curves([f"y{n}" for n in range(1, 10)]) == []
    assert len(curves([f"y{n}" for n in range(1, 11)])) == 1
    assert curves(["a_2", "a_4", "a_6", "a_8"], ["K", "K", "K", "Pa"]) == []
    assert curves(["a_2", "a_2.0", "a_6", "a_8", "a_1e999"]) == []
