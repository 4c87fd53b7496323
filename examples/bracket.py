"""The tutorial's simulator: a bracket made of a rectangular tube, clamped at one end and loaded at the other.

    python examples/bracket.py POINTS.csv RESULTS.csv

It is a few beam formulas that stand in for a finite-element model, and is not for sizing real parts. It needs
only Python. With no arguments, it writes the tutorial's two files again.
"""

import csv
import math
import random
import sys
from pathlib import Path

# Young's modulus in MPa, and density in kg/mm^3.
MATERIALS = {"aluminium": (70e3, 2.7e-6), "steel": (210e3, 7.85e-6), "titanium": (114e3, 4.43e-6)}
RANGES = {
    "width [mm]": (20, 50),
    "height [mm]": (40, 90),
    "wall [mm]": (1.5, 5),
    "length [mm]": (300, 500),
    "load [N]": (1000, 3000),
}
INPUTS, RESULTS = ["material", *RANGES], ["stress [MPa]", "deflection [mm]", "mass [kg]"]


def solve(material, width, height, wall, length, load):
    """Return the peak stress, the tip's deflection and the mass, or None if a thin wall buckles."""
    if height > 46 * wall:
        return None
    # Like a real mesh, this one is the same for the same part, and adds an error that looks random.
    mesh = random.Random(f"{material} {width:.1f} {height:.1f} {wall:.2f} {length:.1f}")
    modulus, density = MATERIALS[material]
    area = width * height - (width - 2 * wall) * (height - 2 * wall)
    inertia = (width * height**3 - (width - 2 * wall) * (height - 2 * wall) ** 3) / 12
    notch = 1.1 + 0.05 * math.sqrt(width / wall)
    stress = notch * load * length * height / (2 * inertia)
    deflection = load * length / modulus * (length**2 / (3 * inertia) + 2.6 / (2 * height * wall))
    return stress * mesh.gauss(1, 0.02), deflection * mesh.gauss(1, 0.01), density * area * length


def export(points, path):
    """Write the runs as a solver would: a preamble, numbered rows, and a status."""
    with Path(path).open("w", newline="") as file:
        file.write("# Bracket solver: table of design points\n# Static load case, tip force\n")
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["Name", *INPUTS, *RESULTS, "Status"])
        for number, point in enumerate(points, 1):
            found = solve(*point)
            results = [f"{value:.5g}" for value in found] if found else [""] * len(RESULTS)
            writer.writerow([f"DP {number}", *point, *results, "ok" if found else "failed"])


def draw(count, seed):
    rng = random.Random(seed)
    return [
        [rng.choice(list(MATERIALS)), *(round(rng.uniform(*ends), 2) for ends in RANGES.values())]
        for _ in range(count)
    ]


def read(path):
    with Path(path).open(newline="", encoding="utf-8-sig") as file:
        return [[row["material"], *(float(row[name]) for name in RANGES)] for row in csv.DictReader(file)]


if __name__ == "__main__":
    if len(sys.argv) == 3:
        if not Path(sys.argv[1]).is_file():
            sys.exit(f"There is no file {sys.argv[1]} in this folder. Move it here, or give its whole path.")
        export(points := read(sys.argv[1]), sys.argv[2])
        print(f"Wrote {len(points)} runs to {sys.argv[2]}.")
    elif len(sys.argv) == 1:
        export(draw(120, seed=1), Path(__file__).with_name("bracket_runs.csv"))
        export(draw(100, seed=2), Path(__file__).with_name("bracket_new_runs.csv"))
    else:
        sys.exit(__doc__)
