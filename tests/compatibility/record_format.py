"""Records a registry in the current stored format, with its answers. Run it once for each new format."""

import json
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from conformal_pce.models.snapshot import FORMAT_VERSION
from tests.calls import predict, runs, submit, train
from tests.export.models import CASES, queries, training_body
from tests.servers import Server

FORMATS = Path(__file__).parent / "formats"
CHOICES = [{}, {"method": "jackknife", "score": "absolute", "joint": True, "significance": 0.2}]


def record(http, case):
    surrogate, x = train(http, training_body(case) | {"name": case}), queries(case)[3:8].tolist()
    calls = [{"x": x} | choice for choice in CHOICES]
    return {"surrogate": surrogate, "calls": [[call, predict(http, case, **call)] for call in calls]}


if __name__ == "__main__":
    database = FORMATS / f"{FORMAT_VERSION}.sqlite"
    if database.exists():
        sys.exit(f"{database} stands for what users have stored, and must never change.")
    FORMATS.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        with Server(folder, database_url=f"sqlite:///{database}") as server:
            models = [record(server.http, case) for case in CASES]
            export = server.http.get("/surrogates/constant/export").json()
        with Server(folder, database_url=f"sqlite:///{database}", fit_processes=0) as server:
            job = submit(server.http, runs(name="waiting"))
    with closing(sqlite3.connect(database)) as connection:
        connection.execute("VACUUM")
    database.with_suffix(".json").write_text(json.dumps({"models": models, "export": export, "job": job}))
