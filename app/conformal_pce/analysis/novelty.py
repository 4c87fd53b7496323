"""Whether new runs were drawn from somewhere else than the training runs."""

from scipy import stats

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.messages import Notice, quote_all
from conformal_pce.surrogate import Surrogate

_FALSE_ALARMS = 1e-3
_FEWEST_COMPARED = 5
_MOST_COMPARED = 20_000


def shift_notices(surrogate: Surrogate, x: FloatArray) -> list[Notice]:
    """Name the inputs that are spread otherwise than in training, by Kolmogorov-Smirnov tests."""
    # Runs that were picked adaptively are meant to differ from the queries.
    if not surrogate.exchangeable or min(len(x), len(surrogate.x)) < _FEWEST_COMPARED:
        return []
    old, new = (rows[:: -(-len(rows) // _MOST_COMPARED)] for rows in (surrogate.x, x))
    shifted = [
        name
        for name, before, after in zip(surrogate.variables.inputs, old.T, new.T, strict=True)
        if stats.ks_2samp(before, after, method="asymp").pvalue < _FALSE_ALARMS / x.shape[1]
    ]
    message = (
        f"The new runs spread {quote_all(shifted)} otherwise than the training runs did. The guarantee does "
        "not extend to such runs, and the verdict holds for them alone."
    )
    return [Notice("inputs_shifted", message)] if shifted else []
