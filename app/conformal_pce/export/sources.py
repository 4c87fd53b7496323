"""Source files: a fixed evaluator, a table of numbers, and the names as escaped string literals.

A user's text reaches a file only through `ascii` or `_c_strings`, and never a comment.
"""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import replace
from importlib.resources import files
from string import Template

import numpy as np
import orjson

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.limits import Limits
from conformal_pce.common.options import require
from conformal_pce.conformal import ranks
from conformal_pce.errors import InputError
from conformal_pce.export.table import lay_out
from conformal_pce.models.bounds import Bounds
from conformal_pce.models.trained import Trained

_NUMBERS_TO_A_LINE = re.compile(r"((?:[^,]+,){5})")
_PYTHON_ENDING = '''

# {about}
INPUTS = {inputs}
OUTPUTS = {outputs}
# The levels of each categorical input.
LEVELS = {levels}
# The codes of the warnings from training.
WARNINGS = {warnings}
_TABLE = np.array("""
{numbers}
""".split(","), dtype=np.float64)


def predict(x: Any, significance: float = {significance!r}) -> Result:
    """Predict each row of `x`, whose columns are in the order of INPUTS or else have their names."""
    return evaluate(_TABLE, as_numbers(x, INPUTS, LEVELS), significance, {unproven})
'''


class Source:
    """One surrogate at one choice of method, score and joint band."""

    def __init__(self, trained: Trained, choice: Bounds, limits: Limits) -> None:
        clipped = replace(choice, clip=True)
        predictors = [fit.predictor(trained.share(clipped)) for fit in trained.fits]
        self._variables = trained.variables
        self._choice = predictors[0].choice
        rows = len(trained.fullest.dataset)
        least_significance = ranks.least_significance(rows, rows) if choice.clip else 0.0
        self.significance = float(max(choice.significance, least_significance))
        self._models = [
            calibration.model for predictor in predictors for calibration in predictor.calibrations
        ]
        require(choice.method != "none", "An export has bounds. Use the method jackknife+ or jackknife.")
        numbers = sum(model.nbytes for model in self._models) // 8
        limits.check("reply_cells", numbers, "numbers in the export")
        self._joint = choice.joint and len(trained.by_output) > 1
        self.warnings = list(dict.fromkeys(notice.code for notice in trained.warnings))
        self._unproven = list(dict.fromkeys(notice.code for fit in trained.fits for notice in fit.unproven))
        self._table = lay_out(trained, predictors, self._joint, choice.clip)

    def python(self) -> str:
        """Return a module that needs only NumPy."""
        inputs = self._variables.inputs
        levels = {inputs[column]: marginal.values for column, marginal in self._variables.categories.items()}
        return _evaluator("evaluator.py") + _PYTHON_ENDING.format(
            about=self.about,
            inputs=ascii(inputs),
            outputs=ascii(self._variables.outputs),
            levels=ascii(levels),
            warnings=ascii(tuple(self.warnings)),
            unproven=ascii(tuple(self._unproven)),
            numbers=_numbers(self._table),
            significance=self.significance,
        )

    def c(self, prefix: str) -> str:
        """Return a C99 file whose public names start with `prefix`."""
        message = "`prefix` must be a letter, then up to 39 letters, digits or underscores."
        require(bool(re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", prefix)), message)
        categories = self._variables.categories
        columns = range(len(self._variables.inputs))
        levels = [categories[column].names if column in categories else () for column in columns]
        fold_models = [fold_model for model in self._models for fold_model in model.expansions]
        expansions = [expansion for fold_model in fold_models for expansion in fold_model]
        return filled(
            "evaluator.c",
            prefix=prefix,
            about=self.about,
            inputs=len(self._variables.inputs),
            outputs=len(self._variables.outputs),
            rows=max(len(model.residuals) for model in self._models),
            functions=max(map(len, expansions)),
            widest=max(expansion.factors_per_input for expansion in expansions) + 1,
            fold_models=max(len(model.expansions) for model in self._models),
            warnings=_c_strings([" ".join(self.warnings)]),
            input_names=_c_strings(self._variables.inputs),
            output_names=_c_strings(self._variables.outputs),
            level_counts=", ".join(str(len(names)) for names in levels),
            level_names=_c_strings([name for names in levels for name in names] or [""]),
            numbers=_numbers(self._table),
        )

    @property
    def digest(self) -> str:
        """Tells models, and their choices of bounds, apart."""
        return hashlib.sha256(self._table.tobytes()).hexdigest()

    @property
    def about(self) -> str:
        """Says which bounds these are."""
        choice = self._choice
        calibration = self._models[-1].calibration
        joint = ", joint over the outputs" if self._joint else ""
        caveat = " The runs were not drawn at random, so no coverage is guaranteed." if self._unproven else ""
        return f"Bounds: {choice.method}, {choice.score} score, {calibration}{joint}.{caveat}"


def filled(name: str, **values: object) -> str:
    """Return one of this package's C files, with its placeholders replaced."""
    return Template(_evaluator(name)).substitute(values)


def _evaluator(name: str) -> str:
    return files("conformal_pce.export").joinpath(name).read_text(encoding="ascii")


def _numbers(table: FloatArray) -> str:
    if not np.isfinite(table).all():
        raise InputError("overflow", "The model holds a number that overflows, so it cannot be exported.")
    as_json = orjson.dumps(table, option=orjson.OPT_SERIALIZE_NUMPY).decode()
    return _NUMBERS_TO_A_LINE.sub("\\1\n", as_json[1:-1])


def _c_strings(names: Sequence[str]) -> str:
    return ",".join(f'\n    "{_c_escaped(name)}"' for name in names) + "\n"


def _c_escaped(name: str) -> str:
    """Octal escapes for all but letters, digits and a few marks, which also rules out trigraphs."""
    escaped = re.sub(rb"[^\w .-]", lambda match: b"\\%03o" % ord(match[0]), name.encode())
    return escaped.decode()
