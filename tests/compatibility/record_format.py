"""Records a registry in the current stored format, with its answers. Run it once for each new format."""

import json
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np

from conformal_pce.models.snapshot import FORMAT_VERSION
from tests.calls import predict, runs, submit, train
from tests.export.models import CASES, HOSTILE, queries, training_body
from tests.servers import Server

FORMATS = Path(__file__).parent / "formats"
CHOICES = [{}, {"method": "jackknife", "score": "absolute", "joint": True, "significance": 0.2}]


def recorded_versions():
    return sorted(int(path.stem) for path in FORMATS.glob("*.sqlite"))


def study_body():
    """Levels, and an output that lacks results."""
    rng = np.random.default_rng(0)
    sizes, places = rng.random(60), rng.integers(3, size=60)
    y = [
        [np.exp(size) * place, None if size < 0.2 else size + place]
        for size, place in zip(sizes, places, strict=True)
    ]
    return {
        "x": [[HOSTILE[place], size] for size, place in zip(sizes, places, strict=True)],
        "y": np.array(y).tolist(),
    }


def record(http, case, body, x):
    surrogate = train(http, body | {"name": case})
    calls = [{"x": x} | choice for choice in CHOICES]
    return {"surrogate": surrogate, "calls": [[call, predict(http, case, **call)] for call in calls]}


if __name__ == "__main__":
    database = FORMATS / f"{FORMAT_VERSION}.sqlite"
    if database.exists():
        sys.exit(f"{database} stands for what users have stored, and must never change.")
    FORMATS.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        with Server(folder, database_url=f"sqlite:///{database}") as server:
            models = [
                record(server.http, case, training_body(case), queries(case)[3:8].tolist()) for case in CASES
            ]
            for solver in ("ols", "auto"):
                body = study_body() | {"solver": solver, "folds": 3, "failed_values": [-1]}
                models.append(record(server.http, f"{solver}-levels", body, body["x"][:4]))
            export = server.http.get("/surrogates/constant/export").json()
        with Server(folder, database_url=f"sqlite:///{database}", fit_processes=0) as server:
            job = submit(server.http, runs(name="waiting"))
    with closing(sqlite3.connect(database)) as connection:
        connection.execute("VACUUM")
    database.with_suffix(".json").write_text(json.dumps({"models": models, "export": export, "job": job}))
