"""Handles on what a server holds: a surrogate, and a fit that will make one."""

import io
import json
import time
import zipfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from typing import Any, Literal, TypeVar, Unpack, cast

import httpx
import numpy as np
from numpy.typing import NDArray

from conformal_pce.analysis.questions import (
    InferQuestion,
    OptimizeQuestion,
    PropagateQuestion,
    SuggestQuestion,
)
from conformal_pce.analysis.questions.declarations import Question
from conformal_pce.client import payloads
from conformal_pce.client.documents import (
    Description,
    InferenceReply,
    JobStatus,
    OptimumReply,
    Propagation,
    StatisticsReply,
    Validation,
    notices,
    read_facts,
    read_points,
    read_rows,
)
from conformal_pce.client.payloads import Data
from conformal_pce.client.transport import Payload, Transport, segment, typed_error
from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.options import (
    BoundsOptions,
    Correlations,
    FileOptions,
    GroupsOption,
    InputChanges,
    LimitsOption,
    Observations,
    QueryOptions,
)
from conformal_pce.errors import ConflictError, Error, InputError, UnavailableError
from conformal_pce.models.solvers import SOLVERS
from conformal_pce.results import Gradient, Points, Prediction

Progress = Callable[[float], None]
"""Called while a fit runs, with the fraction that is done."""

_Arrays = TypeVar("_Arrays", Prediction, Gradient)
_LONGEST_OUTAGE_SECONDS = 60


class RemoteSurrogate:
    """One version of a surrogate. It is addressed by id, so later versions of its name do not affect it."""

    def __init__(self, transport: Transport, description: Description) -> None:
        self.description = description
        self.id = description["id"]
        self.name = description["name"]
        self.version = description["version"]
        self._transport = transport
        self._path = f"/surrogates/{segment(self.id, 'surrogate')}"

    def __repr__(self) -> str:
        return f"RemoteSurrogate(id={self.id!r}, name={self.name!r}, version={self.version})"

    def predict(
        self,
        x: Data,
        significance: float = 0.05,
        *,
        limits: LimitsOption | None = None,
        **options: Unpack[QueryOptions],
    ) -> Prediction:
        """Predict each row of `x`, with bounds that miss about a share `significance` of the time.

        With `limits`, as in `{"stress": {"upper": 200}}`, the result has a verdict on each row.
        """
        fields = {"significance": significance, "limits": limits, **options}
        return self._arrays(Prediction, "predict", payloads.points(x, fields, self._has_levels))

    def gradient(self, x: Data, **options: Unpack[FileOptions]) -> Gradient:
        """Differentiate the prediction at each row of `x`."""
        return self._arrays(Gradient, "gradient", payloads.points(x, options, self._has_levels))

    def validate(
        self,
        x: Data,
        y: Data | None = None,
        significance: float = 0.05,
        *,
        groups: GroupsOption = None,
        **options: Unpack[QueryOptions],
    ) -> Validation:
        """Judge the bounds on runs that the model has not seen."""
        body = payloads.runs(x, y, {"significance": significance, "groups": groups, **options})
        return cast(Validation, self._transport.json("POST", f"{self._path}/validate", body))

    def propagate(
        self,
        threshold: float | Mapping[str, float] | None = None,
        *,
        inputs: InputChanges | None = None,
        correlations: Correlations | None = None,
        limits: LimitsOption | None = None,
        sensitivity: bool = False,
        quantiles: Sequence[float] | None = None,
        samples: int | None = None,
        bins: int | None = None,
        seed: int | None = None,
        significance: float = 0.05,
        **options: Unpack[BoundsOptions],
    ) -> Propagation:
        """Estimate each output's distribution, and its chance of breaking `limits`, as the inputs vary."""
        return self._ask(PropagateQuestion, locals())

    def optimize(
        self,
        minimize: str | None = None,
        *,
        maximize: str | None = None,
        limits: LimitsOption | None = None,
        margin: float | None = None,
        inputs: InputChanges | None = None,
        count: int | None = None,
        seed: int | None = None,
        significance: float = 0.05,
        **options: Unpack[BoundsOptions],
    ) -> OptimumReply:
        """Search the region of the runs for the best design whose bounds keep within `limits`."""
        return self._ask(OptimizeQuestion, locals())

    def infer(
        self,
        observations: Observations,
        *,
        inputs: InputChanges | None = None,
        correlations: Correlations | None = None,
        samples: int | None = None,
        seed: int | None = None,
        significance: float = 0.05,
        **options: Unpack[BoundsOptions],
    ) -> InferenceReply:
        """Find the inputs that explain measurements, with a scenario as the prior."""
        return self._ask(InferQuestion, locals())

    def statistics(self) -> StatisticsReply:
        """Return each output's mean, variance and Sobol indices."""
        return cast(StatisticsReply, self._transport.json("GET", f"{self._path}/statistics"))

    def data(self) -> tuple[NDArray[Any], FloatArray]:
        """Return the x and y that were fitted. Levels make x hold objects, and a missing result is NaN."""
        rows = self._transport.json("GET", f"{self._path}/data")
        return read_rows(rows["x"]), np.array(rows["y"], dtype=np.float64)

    def suggest(
        self,
        count: int = 10,
        seed: int = 0,
        *,
        minimize: str | None = None,
        maximize: str | None = None,
        limits: LimitsOption | None = None,
        margin: float | None = None,
        inputs: InputChanges | None = None,
        correlations: Correlations | None = None,
    ) -> Points:
        """Choose the runs to simulate next: for an optimum, the boundary of `limits`, or else accuracy."""
        return read_points(self._ask(SuggestQuestion, locals()))

    def add_runs(
        self,
        x: Data,
        y: Data | None = None,
        *,
        exchangeable: bool = False,
        groups: GroupsOption = None,
        progress: Progress | None = None,
        **options: Unpack[FileOptions],
    ) -> "RemoteSurrogate":
        """Return the next version, with these runs added. `exchangeable` states that they are random."""
        body = payloads.runs(x, y, {"exchangeable": exchangeable, "groups": groups, **options})
        solver = SOLVERS.get(self.description["solver"])
        queued = solver is None or not solver.closed_form
        return fitted(self._transport, self._transport.create(f"{self._path}/runs", body, queued), progress)

    def export(
        self,
        format: Literal["json", "python", "c", "fmu", "html"] = "json",
        significance: float = 0.05,
        *,
        prefix: str | None = None,
        **options: Unpack[BoundsOptions],
    ) -> bytes:
        """Return the content of one file. A source file or an `html` report has the bounds chosen here."""
        chosen = {"format": format, "significance": significance, "prefix": prefix, **options}
        query = {name: value for name, value in chosen.items() if value is not None}
        return self._transport.send("GET", f"{self._path}/export", query=query).content

    def set_alias(self, alias: str) -> None:
        """Make `name@alias` mean this version, in place of any other."""
        self.description = self._transport.json("PUT", f"{self._path}/aliases/{segment(alias, 'alias')}")

    def remove_alias(self, alias: str) -> None:
        """Take an alias from this version."""
        self._transport.send("DELETE", f"{self._path}/aliases/{segment(alias, 'alias')}")
        self.description = self._transport.json("GET", self._path)

    def delete(self) -> None:
        """Delete this version, unless it has an alias."""
        self._transport.send("DELETE", self._path)

    @property
    def _has_levels(self) -> bool:
        inputs = self.description.get("inputs", ())
        return any(variable["distribution"]["type"] == "categorical" for variable in inputs)

    def _ask(self, question: type[Question], arguments: Mapping[str, Any]) -> dict[str, Any]:
        """The server checks the question. An older one lacks newer fields, so defaults are not sent."""
        stated = question.fields_among(arguments)
        for name, declaration in question.declarations().items():
            value = stated.get(name)
            if type(value) is type(declaration.default) and value == declaration.default:
                stated.pop(name, None)
        reply = self._transport.json("POST", f"{self._path}/{question.name}", payloads.question(stated))
        return cast(dict[str, Any], reply)

    def _arrays(self, kind: type[_Arrays], route: str, body: Payload) -> _Arrays:
        reply = self._transport.send(
            "POST", f"{self._path}/{route}", body, headers={"Accept": "application/x-npz"}
        )
        try:
            members = dict(np.lib.npyio.NpzFile(io.BytesIO(reply.content), allow_pickle=False))
            facts = json.loads(members.pop("json").tobytes())
        except (ValueError, KeyError, zipfile.BadZipFile):
            raise self._transport.foreign(reply) from None
        members |= {name: tuple(fact) if isinstance(fact, list) else fact for name, fact in facts.items()}
        values: dict[str, Any] = {field.name: members.get(field.name) for field in fields(kind)}
        values["warnings"] = notices(facts["warnings"])
        return kind(**values)


class Job:
    """A fit in the server's queue. It goes on if this process ends, and `Client.job(id)` finds it again."""

    def __init__(self, transport: Transport, job_id: str) -> None:
        self.id = job_id
        self._transport = transport
        self._path = f"/jobs/{segment(job_id, 'job')}"

    def __repr__(self) -> str:
        return f"Job(id={self.id!r})"

    def status(self) -> JobStatus:
        """Return its state and progress."""
        return cast(JobStatus, self._transport.json("GET", self._path))

    def cancel(self) -> None:
        """Stop it. It will store nothing."""
        self._transport.send("DELETE", self._path)

    def wait(self, timeout: float | None = None, progress: Progress | None = None) -> RemoteSurrogate:
        """Return its surrogate, or raise the reason why it made none. A timeout does not cancel it."""
        start = time.monotonic()
        while (status := self._status_despite_restarts(start, timeout))["state"] in ("queued", "running"):
            if progress:
                progress(status["progress"])
            if timeout is not None and time.monotonic() - start >= timeout:
                raise UnavailableError("timeout", f"The fit has not finished. It goes on as job {self.id}.")
            time.sleep(min(1.0, 0.05 + (time.monotonic() - start) / 20))
        if error := status["error"]:
            kind = Error if error["code"] == "internal_error" else InputError
            raise typed_error(error["code"], error["detail"], kind, **read_facts(error))
        if status["surrogate_id"] is None:
            raise ConflictError("job_cancelled", f"Job {self.id} was cancelled. Nothing was stored.")
        return look_up(self._transport, status["surrogate_id"])

    def _status_despite_restarts(self, start: float, timeout: float | None) -> JobStatus:
        deadline = time.monotonic() + _LONGEST_OUTAGE_SECONDS
        while True:
            try:
                return self.status()
            except UnavailableError as error:
                if time.monotonic() > (deadline if timeout is None else min(deadline, start + timeout)):
                    raise UnavailableError(error.code, f"{error} The fit goes on as job {self.id}.") from None
                time.sleep(1)


def look_up(transport: Transport, reference: str, cached: bool = False) -> RemoteSurrogate:
    """Return the surrogate that a reference means now or, if `cached`, in the server's memory."""
    headers = {"Cache-Control": "max-stale"} if cached else None
    reply = transport.send("GET", f"/surrogates/{segment(reference, 'surrogate')}", headers=headers)
    return RemoteSurrogate(transport, transport.document(reply))


def accepted(transport: Transport, document: JobStatus) -> Job:
    """Return the job that a reply promises, and pass on what the server says of it."""
    for notice in notices(document.get("warnings", [])):
        notice.announce()
    return Job(transport, document["id"])


def fitted(transport: Transport, reply: httpx.Response, progress: Progress | None) -> RemoteSurrogate:
    """Return the surrogate that a reply holds or, after waiting, that it promises. Ctrl-C cancels the fit."""
    document = transport.document(reply)
    if reply.status_code == httpx.codes.ACCEPTED:
        job = accepted(transport, document)
        try:
            surrogate = job.wait(progress=progress)
        except KeyboardInterrupt:
            with suppress(Error):
                job.cancel()
            raise
    else:
        surrogate = RemoteSurrogate(transport, document)
    if progress:
        progress(1.0)
    return surrogate
