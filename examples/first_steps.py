"""Design, simulate, train, validate and predict from Python: `python examples/first_steps.py`."""

from beam import INPUTS, deflection

from conformal_pce import Client

with Client() as client:
    x = client.design(INPUTS, 40, seed=1).x
    beam = client.train(x, deflection(x), name="beam", inputs=INPUTS, outputs=["deflection"])

    fresh = client.design(INPUTS, 200, seed=2).x
    report = beam.validate(fresh, deflection(fresh))
    print(f"{report['verdict']}: {report['message']}")

    at = beam.predict({"width": 30, "height": 70, "load": 2100, "frequency": 15})
    print(f"Deflection {at.prediction[0]:.4f} mm, between {at.lower[0]:.4f} and {at.upper[0]:.4f}")

    over = beam.propagate(threshold=10)["outputs"]["deflection"]["exceedance"]
    print(f"P(deflection > 10 mm) = {over['probability']:.4f} +- {over['standard_error']:.4f}")
