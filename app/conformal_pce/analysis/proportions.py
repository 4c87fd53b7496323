"""The sampling error of a proportion."""

from scipy import special

CONFIDENCE = 0.95
TAIL = (1 - CONFIDENCE) / 2


def exact_interval(hits: int, trials: int) -> tuple[float, float]:
    """Return the Clopper-Pearson interval, which keeps its confidence even with no hits at all."""
    lower = special.betaincinv(hits, trials - hits + 1, TAIL) if hits else 0.0
    upper = special.betaincinv(hits + 1, trials - hits, 1 - TAIL) if hits < trials else 1.0
    return float(lower), float(upper)
