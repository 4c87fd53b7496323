"""Writes the heat-sink example: `python examples/make_heat_sink.py [FOLDER]`.

The runs come from an analytic stand-in for a simulator, not from measurements or CFD.
"""

import json
import sys
from pathlib import Path

import numpy as np

from conformal_pce.study.heat_sink import HEAT_SINK, INPUTS

RUNS = 300
QUERY = [
    [100, 4, 2, 25, 8, 12, 2, 35, 125],
    [80, 5, 2.5, 30, 10, 10, 3, 40, 130],
    [120, 6, 3, 22, 6, 9, 2.5, 30, 120],
]
HEADINGS = [f"{name} [{unit}]" if unit else name for name, unit, _ in INPUTS]


def runs():
    """Round the inputs before the model sees them, so that each printed row is a true run."""
    x = HEAT_SINK.sample(RUNS, np.random.default_rng(0))[0].round(2)
    rows = [[int(value) if value.is_integer() else value for value in row] for row in x.tolist()]
    return rows, HEAT_SINK.evaluate(x).round(5).tolist()


def table(headings, rows):
    return "".join(",".join(map(str, row)) + "\n" for row in [headings, *rows])


def request(x, y):
    """The body of POST /surrogates, with one input or run to a line."""
    inputs = [
        {"name": name, "unit": unit, "distribution": marginal.spec()} for name, unit, marginal in INPUTS
    ]
    fields = {"name": '"heat-sink"', "degree": "3", "outputs": '["resistance"]'}
    for name, items in (("inputs", inputs), ("x", x), ("y", y)):
        fields[name] = "[\n" + ",\n".join(f"    {json.dumps(item)}" for item in items) + "\n  ]"
    return "{\n" + ",\n".join(f'  "{name}": {text}' for name, text in fields.items()) + "\n}\n"


def main(folder):
    x, y = runs()
    rows = [[*row, result] for row, result in zip(x, y, strict=True)]
    (folder / "heat_sink.csv").write_text(table([*HEADINGS, "resistance [K/W]"], rows))
    (folder / "heat_sink.json").write_text(request(x, y))
    (folder / "heat_sink_query.csv").write_text(table(HEADINGS, QUERY))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
