"""Draws guarantee.png from a real fit. Run it with `python docs/images/draw_guarantee.py`."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from conformal_pce import Surrogate
from conformal_pce.models.cross_validated.component import evaluate

BLUE, ORANGE, GREY = "#1f5fa8", "#c8500a", "#555555"
rng = np.random.default_rng(1)


def simulate(count):
    x = rng.uniform(0, 1, (count, 1))
    return x, np.sin(6 * x[:, 0]) + 2 * x[:, 0] + rng.normal(0, 0.08 + 0.2 * x[:, 0])


(x, y), (new_x, new_y) = simulate(50), simulate(200)
surrogate = Surrogate.fit(x, y, folds=5)
# The public interface does not show the folds.
model = surrogate._trained.fullest.model
line = np.linspace(0, 1, 200)[:, None]
curves = [evaluate(fold, line, adaptive=False)[0] for fold in model.fold_models[:-1]]
guesses, out = y - model.residuals[:, 0], model.labels == 0

figure, (one, every, band) = plt.subplots(1, 3, figsize=(11, 3.7), sharey=True, layout="constrained")
one.set(title="1. Leave out one fold, and fit the rest", ylabel="result")
one.plot(x[~out], y[~out], ".", color=GREY, label="40 runs that are fitted")
one.plot(line, curves[0], color=BLUE, label="their model")
one.plot(x[out], y[out], "o", color=ORANGE, ms=4, label="10 left out, and their errors")
one.vlines(x[out], y[out], guesses[out], color=ORANGE)

every.set(title="2. Do that for each of the 5 folds")
every.plot(line, np.hstack(curves), color=BLUE, lw=0.7, label=["5 models"] + [None] * 4)
every.plot(x, y, "o", color=ORANGE, ms=3, label="50 held-out errors")
every.vlines(x, y, guesses, color=ORANGE, lw=1)

bounds, new = surrogate.predict(line), surrogate.predict(new_x)
missed = (new_y < new.lower) | (new_y > new.upper)
band.set(title="3. The errors set the width of the band")
band.fill_between(line[:, 0], bounds.lower, bounds.upper, color=BLUE, alpha=0.2, lw=0, label="95% bounds")
band.plot(line, bounds.prediction, color=BLUE, label="prediction")
band.plot(new_x[~missed], new_y[~missed], ".", color=GREY, ms=3, label=f"{(~missed).sum()} new runs inside")
band.plot(new_x[missed], new_y[missed], "x", color="crimson", label=f"{missed.sum()} outside")

for axes in (one, every, band):
    axes.set(xlabel="input", xticks=[], yticks=[])
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="upper left", frameon=False)
band.set_ylim(top=2.9)
figure.savefig(Path(__file__).with_name("guarantee.png"), dpi=90)
