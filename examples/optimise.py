"""The lightest beam whose upper bound on deflection meets a limit: `python examples/optimise.py`.

Bounds have no derivative, so each round optimises the prediction against a limit that is lowered by the
margin found in the round before. An optimiser seeks out the model's errors, and its answer is no random
query, so the guarantee does not cover it: the last step runs the simulator there.
"""

import numpy as np
from beam import INPUTS, deflection
from scipy.optimize import minimize

from conformal_pce import Client

LIMIT = 4.0
DUTY = [2300.0, 20.0]  # The load and its frequency.
SIZES = [(25, 55), (45, 90)]


def lightest(beam, allowed, start):
    """Minimise the section's area, with a predicted deflection of at most `allowed`."""
    spare = {
        "type": "ineq",
        "fun": lambda size: allowed - beam.predict([*size, *DUTY], method="none").prediction,
        "jac": lambda size: -beam.gradient([*size, *DUTY]).gradient[:, :2],
    }
    found = minimize(
        lambda size: np.prod(size) / 100, start, jac=lambda size: size[::-1] / 100,
        method="SLSQP", bounds=SIZES, constraints=spare,
    )  # fmt: skip
    if not found.success:
        raise SystemExit(f"The optimiser failed: {found.message}")
    return found.x


with Client() as client:
    x = client.design(INPUTS, 40, seed=1).x
    beam = client.train(x, deflection(x), inputs=INPUTS, outputs=["deflection"], folds=5)
    size, margin = np.array([40.0, 70.0]), 0.0
    for _ in range(10):
        size = lightest(beam, LIMIT - margin, size)
        at = beam.predict([*size, *DUTY])
        if at.upper[0] <= LIMIT:
            break
        margin = 1.05 * (at.upper[0] - at.prediction[0]) + 1e-5
    else:
        raise SystemExit("The upper bound did not settle below the limit.")
    beam.delete()

print(f"Width {size[0]:.2f} mm, height {size[1]:.2f} mm")
print(f"Predicted {at.prediction[0]:.5f} mm, upper bound {at.upper[0]:.5f} mm, limit {LIMIT} mm")
print(f"Simulated {deflection([*size, *DUTY])[0]:.5f} mm")
