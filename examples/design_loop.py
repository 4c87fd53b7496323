"""Buy runs in batches until the model is good enough: `python examples/design_loop.py`."""

from beam import INPUTS, deflection

from conformal_pce import Client

WANTED_RMSE, BATCH, MOST_RUNS = 0.1, 8, 44

with Client() as client:
    x = client.design(INPUTS, 20, seed=1).x
    beam = client.train(x, deflection(x), name="beam-loop", inputs=INPUTS, outputs=["deflection"], folds=5)
    while True:
        runs, rmse = beam.description["rows"], beam.description["accuracy"]["deflection"]["rmse"]
        print(f"Version {beam.version}: {runs} runs, cross-validated error {rmse:.4f} mm")
        if rmse <= WANTED_RMSE or runs >= MOST_RUNS:
            break
        x = beam.suggest(BATCH).x
        beam = beam.add_runs(x, deflection(x))

    # Suggested runs void the guarantee, so random runs that played no part above must vouch for the bounds.
    fresh = client.design(INPUTS, 50, seed=2).x
    report = beam.validate(fresh, deflection(fresh))
    print(f"{report['verdict']}: {report['message']}")
