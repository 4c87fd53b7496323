"""A small simulator for the examples: a steel cantilever of rectangular section, shaken at its tip."""

import numpy as np

INPUTS = [
    {"name": "width", "unit": "mm", "distribution": {"type": "uniform", "lower": 20, "upper": 60}},
    {"name": "height", "unit": "mm", "distribution": {"type": "uniform", "lower": 40, "upper": 100}},
    {"name": "load", "unit": "N", "distribution": {"type": "normal", "mean": 2000, "std": 200}},
    {"name": "frequency", "unit": "Hz", "distribution": {"type": "uniform", "lower": 0, "upper": 25}},
]
# In mm, N/mm^2 and tonnes/mm^3.
LENGTH, MODULUS, DENSITY, DAMPING = 1000.0, 210e3, 7.85e-9, 0.05


def deflection(x):
    """The amplitude of the tip in mm, from the first mode of vibration. Rows are runs."""
    width, height, load, frequency = np.atleast_2d(x).T
    stiffness = MODULUS * width * height**3 / (4 * LENGTH**3)
    moving_mass = 33 / 140 * DENSITY * width * height * LENGTH
    ratio = 2 * np.pi * frequency * np.sqrt(moving_mass / stiffness)
    return load / stiffness / np.hypot(1 - ratio**2, 2 * DAMPING * ratio)
