"""The face of the library. The service answers its requests with these same methods."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from conformal_pce import export
from conformal_pce.analysis import (
    designs,
    gradients,
    inference,
    optimization,
    propagation,
    statistics,
    suggestion,
    validation,
)
from conformal_pce.analysis.output_limits import read_limits
from conformal_pce.analysis.questions import (
    InferQuestion,
    OptimizeQuestion,
    PropagateQuestion,
    SuggestQuestion,
)
from conformal_pce.analysis.verdicts import with_verdicts
from conformal_pce.common.arrays import FloatArray, IntArray, frozen_copy
from conformal_pce.common.files import File, read_file, replace_file
from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import Notice, listing, quote
from conformal_pce.common.options import (
    BoundsOptions,
    Correlations,
    FileOptions,
    GroupsOption,
    InputChanges,
    LimitsOption,
    Observations,
    QueryOptions,
    flag,
    require,
    require_known,
)
from conformal_pce.data.dataset import Query, Runs
from conformal_pce.data.screening import extend, screen
from conformal_pce.data.variables import Input, Output, as_inputs, as_outputs
from conformal_pce.errors import InputError
from conformal_pce.export import document
from conformal_pce.models.bounds import Bounds
from conformal_pce.models.omitted import Fillings
from conformal_pce.models.options import Options
from conformal_pce.models.recipe import Recipe, prepare
from conformal_pce.models.trained import Trained
from conformal_pce.results import (
    Accuracy,
    Gradient,
    Inference,
    Optimum,
    Points,
    Prediction,
    Propagation,
    Statistics,
    Validation,
)
from conformal_pce.tables.datasets import as_new_runs, as_runs
from conformal_pce.tables.options import ReadOptions
from conformal_pce.tables.queries import as_query
from conformal_pce.tables.roles.request import Roles
from conformal_pce.tables.table import Budget, Table
from conformal_pce.tables.values import Values, column_names, frame_values, read_values

Rows = ArrayLike | Mapping[str, ArrayLike] | Sequence[Mapping[str, Any]] | File | Table
"""Rows in order, a data frame, columns or records keyed by name, or a file."""


class Surrogate:
    """A polynomial chaos expansion with conformal bounds. Get one from `fit` or `load`.

    It never changes, and is safe to share between threads. Wherever a method takes rows, they may be an
    array in the order of `inputs`, a data frame, columns or records keyed by name, or a file's path.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.random.default_rng(0).uniform(1, 2, (60, 2))
    >>> surrogate = Surrogate.fit(x, x[:, 0] ** 2 + x[:, 1], inputs=["load", "width"], degree=2)
    >>> surrogate
    <Surrogate: load, width -> y; ols, 60 runs, Q2 1>
    >>> surrogate.predict({"width": 1.5, "load": 1.2}).prediction.round(6)
    array([2.94])
    """

    def __init__(self, trained: Trained, caps: Limits, name: str | None = None) -> None:
        self._trained = trained
        self._caps = caps
        self._name = name

    def __repr__(self) -> str:
        dataset = self._trained.dataset
        facts = [str(self._trained.options.solver), f"{len(dataset):,} runs"]
        if dataset.groups:
            facts.append(f"{len(dataset.groups):,} groups")
        scores = [accuracy.q2 for accuracy in self._trained.accuracy.values() if accuracy.q2 is not None]
        if scores:
            label = "lowest Q2" if len(scores) > 1 else "Q2"
            facts.append(f"{label} {min(scores):.6g}")
        if self.warnings:
            facts.append(f"warnings: {', '.join(notice.code for notice in self.warnings)}")
        name = f" {self._name!r}" if self._name else ""
        inputs = listing(self._trained.variables.inputs)
        return f"<Surrogate{name}: {inputs} -> {listing(self.outputs)}; {', '.join(facts)}>"

    @staticmethod
    def fit(
        x: Rows,
        y: Rows | None = None,
        *,
        inputs: Sequence[Input | str | Mapping[str, Any]] | None = None,
        outputs: Sequence[Output | str | Mapping[str, Any]] | None = None,
        solver: str | None = None,
        degree: int | None = None,
        q_norm: float | None = None,
        folds: int | None = None,
        seed: int = 0,
        name: str | None = None,
        ignore: Sequence[str] = (),
        groups: GroupsOption = None,
        exchangeable: bool = True,
        failed_values: Sequence[float] = (),
        **reading: Unpack[FileOptions],
    ) -> "Surrogate":
        """Fit the runs of a simulator.

        Parameters
        ----------
        x : array of shape (M, N), data frame, dict or path
            The inputs of each run. Text and booleans are categorical inputs. With no `y`, a table that holds
            the results too.
        y : array of shape (M,) or (M, Q), data frame, dict or path, optional
            The results. None, NaN or a masked value is a missing one, which costs that output its row.
        inputs : list of Input or str, optional
            The inputs' names, distributions and units. In a table, they also choose the columns, and a name
            may be a range of positions (`9-22`) or a pattern (`load_*`).
        outputs : list of Output or str, optional
            The outputs' names, units and physical ranges. In a table, the last column of numbers by default.
        solver : {"auto", "lars", "ols"}, optional
            `ols` if there is a `degree`, and otherwise `auto`, which is a Gaussian process.
        degree : int, optional
            The total degree. For `lars`, the highest to try.
        q_norm : float, optional
            Below 1, drops high-order interactions.
        folds, seed : int, optional
            The number of calibration folds, and the seed that assigns runs to them.
        name : str, optional
            The name under which a service will import it.
        ignore : list of str, optional
            Columns of a table to leave out.
        groups : str, list or False, optional
            Which runs belong together, as replicates or one sweep do: a column's name, a label for each run,
            or False for none. By default they are detected from `x`.
        exchangeable : bool
            False states that the runs were not drawn at random, so that no coverage is claimed.
        failed_values : list of float, optional
            Results that mean a failed run, such as -1. They also apply to runs that are added or validated.
        **reading
            `delimiter`, `decimal`, `encoding`, `sheet` and `header`, for a file that is ambiguous.

        Returns
        -------
        Surrogate
            Read its `warnings`: they say which runs were left out, and what was assumed.

        Raises
        ------
        InputError
            If the runs or the options cannot be used.
        """
        require(name is None or isinstance(name, str), "`name` must be text.")
        options = Options(solver=solver, degree=degree, q_norm=q_norm, folds=folds, seed=seed)
        caps = Limits.for_library()
        named_inputs = as_inputs(inputs)
        named_outputs = as_outputs(outputs)
        if isinstance(y, str) and y in (column_names(x) or ()):
            message = f"To take a column of x as the result, send outputs=[{quote(y)}]."
            raise InputError("invalid_field", message)
        if y is not None and not (isinstance(groups, str) and column_names(x)):
            if named_inputs is None:
                named_inputs = as_inputs(column_names(x))
            named_outputs = named_outputs or as_outputs(column_names(y))
            x = frame_values(x, [variable.name for variable in named_inputs or ()])
            y = frame_values(y, [variable.name for variable in named_outputs or ()])
        values = _read(x, y, reading, Budget(caps, "training_rows"))
        ignored = [ignore] if isinstance(ignore, str) else ignore or ()
        roles = Roles(named_inputs, named_outputs, ignored, groups, failed_values)
        dataset = screen(as_runs(*values, roles), caps, flag("exchangeable", exchangeable))
        return Surrogate(_fit(prepare(dataset, options, caps)), caps, name)

    @staticmethod
    def load(path: File) -> "Surrogate":
        """Open a file that `save` wrote, or a service's JSON export, from this or any earlier release.

        Parameters
        ----------
        path : path or bytes
            The file, or its content. Nothing in it is run, and nothing is fitted again.
        """
        caps = Limits.for_library()
        trained, name = document.read(read_file(path), caps)
        return Surrogate(trained, caps, name)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole surrogate as JSON, which `load` opens and a service imports.

        Parameters
        ----------
        path : path
            A file that is already there is replaced, but only once the new one is whole.
        """
        replace_file(path, self.export())

    @property
    def name(self) -> str | None:
        """The name that it was fitted or exported under."""
        return self._name

    @property
    def inputs(self) -> tuple[Input, ...]:
        """The inputs, each with the distribution that was declared or inferred."""
        described = self._trained.variables.spec().inputs
        return tuple(Input(variable.name, variable.distribution, variable.unit) for variable in described)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the outputs."""
        return self._trained.variables.outputs

    @property
    def x(self) -> NDArray[Any]:
        """The (M, N) inputs of the runs that were fitted, as a read-only copy. With levels, objects."""
        return frozen_copy(self._trained.variables.distribution.named(self._trained.dataset.x))

    @property
    def y(self) -> FloatArray:
        """Their (M, Q) results, as a read-only copy. One that is missing is NaN."""
        return frozen_copy(self._trained.dataset.y)

    @property
    def groups(self) -> IntArray | None:
        """The group of each run that was fitted, counted from 0, if the runs are grouped."""
        groups = self._trained.dataset.groups
        return groups.labels.copy() if groups else None

    @property
    def accuracy(self) -> dict[str, Accuracy]:
        """The error of each output, on runs that the model had not seen."""
        return dict(self._trained.accuracy)

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """What training left out, assumed or found doubtful."""
        return self._trained.warnings

    @property
    def min_significance(self) -> float:
        """The smallest significance that this many runs, or else groups, support for every output."""
        return self._trained.min_significance

    def predict(
        self,
        x: Rows,
        significance: float = 0.05,
        *,
        method: str = "jackknife+",
        score: str | None = None,
        joint: bool = False,
        clip: bool = False,
        variance: str = "coefficients",
        limits: LimitsOption | None = None,
        **reading: Unpack[FileOptions],
    ) -> Prediction:
        """Predict each row, with bounds.

        Parameters
        ----------
        x : array of shape (n, N), data frame, dict or path
            The points.
        significance : float
            The share of misses allowed. 0.05 gives 95% bounds.
        method : {"jackknife+", "jackknife", "none"}
            Only `jackknife+` has a guarantee, and `none` has no bounds.
        score : {"absolute", "normalized", "adaptive"}, optional
            `adaptive` makes the width follow the local error. It is the default for the solver `auto`.
        joint : bool
            Gives one band that covers all the outputs at once.
        clip : bool
            Below `min_significance`, gives the widest bounds that there are instead of an error.
        variance : {"coefficients", "sample"}
            The estimate that the normalized score divides by.
        limits : dict, optional
            As in `{"stress": {"upper": 200}}`. The result then has a verdict on each row.
        **reading
            As for `fit`.

        Returns
        -------
        Prediction
            Its `guaranteed_coverage`, `extrapolated` and `warnings` say how far to trust the bounds.
        """
        choice = Bounds(
            significance=significance, method=method, score=score, joint=joint, clip=clip, variance=variance
        )
        query = self._query(x, reading)
        self._caps.check("reply_cells", len(query.x) * len(self.outputs), "rows times outputs")
        predictor = self._trained.predictor(choice)
        if limits is None:
            return predictor(query)
        output_limits = read_limits(self._trained.variables, limits)
        return with_verdicts(predictor(query), output_limits)

    def gradient(self, x: Rows, **reading: Unpack[FileOptions]) -> Gradient:
        """Differentiate the prediction at each row.

        Parameters
        ----------
        x, **reading
            As for `predict`.
        """
        return gradients.gradient(self._trained, self._query(x, reading), self._caps)

    def statistics(self) -> Statistics:
        """Return each output's mean, variance and Sobol indices, under the inputs' distributions."""
        return statistics.statistics(self._trained, self._caps)

    def validate(
        self,
        x: Rows,
        y: Rows | None = None,
        significance: float = 0.05,
        *,
        groups: GroupsOption = None,
        **options: Unpack[QueryOptions],
    ) -> Validation:
        """Judge the bounds on runs that the model has not seen.

        Parameters
        ----------
        x, y, groups
            The new runs, as for `fit`.
        significance, **options
            The bounds to check, and how to read a file, as for `predict`.

        Returns
        -------
        Validation
            Its `verdict` is `pass`, `fail` or `inconclusive`, and its `message` says why.
        """
        rest: dict[str, Any] = dict(options)
        reading: Any = {name: rest.pop(name) for name in FileOptions.__annotations__ if name in rest}
        choice = _bounds(significance, rest)
        runs = self._new_runs(x, y, groups, reading, "query_rows")
        return validation.validate(self._trained, runs, choice, self._caps)

    def propagate(
        self,
        threshold: float | Mapping[str, float] | None = None,
        *,
        inputs: InputChanges | None = None,
        correlations: Correlations | None = None,
        limits: LimitsOption | None = None,
        sensitivity: bool = False,
        quantiles: Sequence[float] = PropagateQuestion.quantiles,
        samples: int = PropagateQuestion.samples,
        bins: int = PropagateQuestion.bins,
        seed: int = 0,
        significance: float = 0.05,
        **options: Unpack[BoundsOptions],
    ) -> Propagation:
        """Estimate the distribution of each output, when the inputs follow theirs or a scenario.

        Parameters
        ----------
        threshold : float or dict, optional
            Gives the probability of a value above it. One number for all outputs, or keyed by output.
        inputs : dict, optional
            By input, a fixed value or another distribution. The others keep their trained ones.
        correlations : list, optional
            Items such as ``("width", "height", 0.6)``: the correlation of two inputs' normal scores.
        limits : dict, optional
            By output, such as ``{"stress": {"upper": 200}}``. Gives the probability of breaking them.
        sensitivity : bool
            Also gives Sobol indices, which need independent inputs.
        quantiles : list of float
            The probabilities whose quantiles are wanted.
        samples, bins, seed : int
            The number of points to draw, the bins of the histogram, and the seed of the points.
        significance, **options
            The bounds that give each figure its `range`, as for `predict`.
        """
        question = PropagateQuestion(**PropagateQuestion.fields_among(locals()))
        return propagation.propagate(self._trained, question, self._caps)

    def optimize(
        self,
        minimize: str | None = None,
        *,
        maximize: str | None = None,
        limits: LimitsOption | None = None,
        margin: float = 0.0,
        inputs: InputChanges | None = None,
        count: int = 1,
        seed: int = 0,
        significance: float = 0.05,
        **options: Unpack[BoundsOptions],
    ) -> Optimum:
        """Search the region of the runs for the best prediction whose bounds keep within limits.

        Parameters
        ----------
        minimize, maximize : str
            The output to make least or greatest. Give one of the two.
        limits : dict, optional
            As for `propagate`.
        margin : float
            Moves each limit inwards by this share of its size: 0.05 turns an upper limit of 200 into 190.
        inputs : dict, optional
            By input, a fixed value, or a distribution whose range is searched.
        count, seed : int
            The number of different points to return, and the seed of the search.
        significance, **options
            The bounds that must keep within the limits, as for `predict`.

        Returns
        -------
        Optimum
            If no point is `feasible`, the first is the nearest to it.
        """
        question = OptimizeQuestion(**OptimizeQuestion.fields_among(locals()))
        return optimization.optimize(self._trained, question)

    def infer(
        self,
        observations: Observations,
        *,
        inputs: InputChanges | None = None,
        correlations: Correlations | None = None,
        samples: int = InferQuestion.samples,
        seed: int = 0,
        significance: float = 0.05,
        **options: Unpack[BoundsOptions],
    ) -> Inference:
        """Find the inputs that explain measurements, as a posterior that includes the surrogate's error.

        Parameters
        ----------
        observations : dict
            By output, such as ``{"stress": {"value": 182, "std": 3}}``.
        inputs, correlations
            The prior, as a scenario for `propagate`.
        samples, seed : int
            The number of samples to return, and their seed.
        significance : float
            The share of the posterior to leave outside each interval.
        **options
            The bounds that measure the surrogate's error, as for `predict`.

        Returns
        -------
        Inference
            Read `consistent` and `warnings` before the intervals.
        """
        question = InferQuestion(**InferQuestion.fields_among(locals()))
        return inference.infer(self._trained, question, self._caps)

    def suggest(
        self,
        count: int = 10,
        seed: int = 0,
        *,
        minimize: str | None = None,
        maximize: str | None = None,
        limits: LimitsOption | None = None,
        margin: float = 0.0,
        inputs: InputChanges | None = None,
        correlations: Correlations | None = None,
    ) -> Points:
        """Choose the runs to simulate next, the most informative first.

        Parameters
        ----------
        count, seed : int
            The number of runs, and the seed of the candidates among which they are chosen.
        minimize, maximize : str, optional
            Aims the runs at this optimum, with `limits` and `inputs` as for `optimize`.
        limits : dict, optional
            With no optimum, aims the runs at the boundary of failure.
        margin : float
            As for `optimize`.
        inputs, correlations
            With no optimum, the scenario that the runs should serve, as for `propagate`.
        """
        question = SuggestQuestion(**SuggestQuestion.fields_among(locals()))
        return suggestion.suggest(self._trained, question, self._caps)

    def add_runs(
        self,
        x: Rows,
        y: Rows | None = None,
        *,
        exchangeable: bool = False,
        groups: GroupsOption = None,
        **reading: Unpack[FileOptions],
    ) -> "Surrogate":
        """Return a new surrogate, fitted with the same options to this one's runs and these.

        Parameters
        ----------
        x, y, groups, **reading
            The new runs, as for `fit`.
        exchangeable : bool
            States that they were drawn at random, as the queries will be. Otherwise, as for runs from
            `suggest`, the new surrogate has no guarantee.
        """
        runs = self._new_runs(x, y, groups, reading, "training_rows")
        dataset = extend(self._trained.dataset, runs, self._caps, flag("exchangeable", exchangeable))
        recipe = prepare(dataset, self._trained.options, self._caps, inherited=True)
        return Surrogate(_fit(recipe), self._caps, self._name)

    def export(
        self,
        format: Literal["json", "python", "c", "fmu", "html"] = "json",
        significance: float = 0.05,
        *,
        prefix: str = "cpce",
        **options: Unpack[BoundsOptions],
    ) -> bytes:
        """Return the content of one file that holds the surrogate, or a report on it.

        Parameters
        ----------
        format : {"json", "python", "c", "fmu", "html"}
            What `save` writes, a module that needs only NumPy, a C99 file, a source FMU, or a report.
        prefix : str
            Starts the public names of a C file or an FMU.
        significance, **options
            The bounds that a source file gives, as for `predict`. A report takes only the significance.
        """
        choice = _bounds(significance, options)
        return export.export(self._trained, self._name, format, choice, prefix, self._caps)

    def _query(self, x: Rows, reading: FileOptions) -> Query:
        variables = self._trained.variables
        if (
            variables.categories
            and isinstance(x, list | tuple)
            and bool in set(map(type, x[: len(variables.inputs)]))
        ):
            # NumPy would turn the booleans of a flat row into numbers.
            x = np.array(x, dtype=object)
        values, _ = _read(frame_values(x, variables.inputs), None, reading, Budget(self._caps, "query_rows"))
        query = as_query(values, variables)
        if query.omitted:
            cells = len(query.x) * len(self.outputs) * len(Fillings(self._trained.dataset, query.omitted))
            self._caps.check("design_cells", cells, "rows times outputs times omitted levels")
        return query

    def _new_runs(
        self, x: Rows, y: Rows | None, groups: GroupsOption, reading: FileOptions, row_cap: str
    ) -> Runs:
        variables = self._trained.variables
        if y is not None and not (isinstance(groups, str) or self._trained.dataset.grouping.column):
            x = frame_values(x, variables.inputs)
            y = frame_values(y, variables.outputs)
        return as_new_runs(
            *_read(x, y, reading, Budget(self._caps, row_cap)),
            self._trained.dataset,
            groups,
            row_cap == "training_rows",
        )


def design(
    inputs: Sequence[Input | Mapping[str, Any]],
    count: int,
    method: Literal["random", "lhs", "sobol"] = "random",
    seed: int | None = None,
) -> Points:
    """Draw the runs to simulate first.

    Parameters
    ----------
    inputs : list of Input
        Each needs a distribution.
    count : int
        The number of runs.
    method : {"random", "lhs", "sobol"}
        Plain random points, a Latin hypercube, or scrambled Sobol points.
    seed : int, optional
        A fresh one by default, which the result reports.
    """
    return designs.design(as_inputs(inputs) or (), count, method, seed, Limits.for_library())


def _fit(recipe: Recipe) -> Trained:
    for notice in recipe.warnings:
        notice.announce()
    return recipe.fit()


def _bounds(significance: float, options: Mapping[str, Any]) -> Bounds:
    require_known(options, BoundsOptions.__annotations__)
    return Bounds(significance=significance, **options)


def _read(x: Rows, y: Rows | None, reading: FileOptions, budget: Budget) -> tuple[Values, Values | None]:
    require_known(reading, FileOptions.__annotations__)
    options = ReadOptions(**reading)
    return read_values(x, "x", options, budget), None if y is None else read_values(y, "y", options, budget)
