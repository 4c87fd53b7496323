"""Export and import."""

import dataclasses
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field, field_validator

from conformal_pce.export import report
from conformal_pce.models.bounds import Bounds
from conformal_pce.server.http import fits
from conformal_pce.server.http.fields import Fields
from conformal_pce.server.http.openapi import BINARY, Reference
from conformal_pce.server.http.replies import JSON
from conformal_pce.server.http.runtime import runtime_of
from conformal_pce.server.http.schemas import BoundsFields
from conformal_pce.server.http.submissions import Submission
from conformal_pce.server.service.training import Delivery, Started, import_document

router = APIRouter(tags=["export"])

_FILES = {
    "json": (JSON, "json"),
    "python": ("text/x-python", "py"),
    "c": ("text/x-c", "c"),
    "fmu": ("application/zip", "fmu"),
    "html": ("text/html", "html"),
}
# An export has a checksum, so the example of an import's body is not written out but linked to.
_TO_IMPORT = {
    "operationRef": "#/paths/~1surrogates~1import/post",
    "requestBody": "$response.body",
    "description": "A JSON export is the body of an import.",
}
_DOWNLOAD = {
    "content": {media_type: BINARY for media_type, _ in _FILES.values() if media_type != JSON},
    "links": {"import": _TO_IMPORT},
}


class ExportQuery(BoundsFields, strict=False):
    """The bounds fields apply to source files. A report takes only the significance."""

    format: Literal["json", "python", "c", "fmu", "html"] = "json"
    prefix: str = Field(
        "cpce", description="Starts the C file's public names, so that several can be linked."
    )

    @field_validator("method", mode="before")
    @classmethod
    def _restore_plus(cls, text: str) -> str:
        return str(cls.from_text("method", [text]))


class ImportFields(Fields):
    """What may come beside the document, in the query or a form."""

    name: str | None = None


@router.get("/surrogates/{id}/export", responses={200: _DOWNLOAD})
async def export_surrogate(
    request: Request, reference: Reference, query: Annotated[ExportQuery, Query()]
) -> Response:
    """Download a surrogate: JSON for another registry, Python, C or an FMU with its bounds, or a report."""
    runtime = runtime_of(request)
    loaded = await runtime.model(reference)

    def write() -> bytes:
        if query.format != "html":
            return loaded.surrogate.export(**dict(query))
        description = loaded.description
        identity = {field.name: description[field.name] for field in dataclasses.fields(report.Stored)}
        stored = report.Stored(**identity)
        bounds = Bounds(**query.bounds)
        return report.write(loaded.trained, description["name"], bounds, runtime.service.limits, stored)

    content = await runtime.analyse(request, write)
    media_type, extension = _FILES[query.format]
    disposition = f'attachment; filename="surrogate_{loaded.id[:8]}.{extension}"'
    return Response(content, media_type=media_type, headers={"Content-Disposition": disposition})


@router.post(
    "/surrogates/import",
    status_code=201,
    responses={201: fits.RESPONSES[201]},
    openapi_extra={
        "parameters": [{"name": "name", "in": "query", "schema": {"type": "string"}}],
        "requestBody": {"required": True, "content": {JSON: {"schema": {"type": "object"}}}},
    },
)
async def import_surrogate(request: Request) -> Response:
    """Store a JSON export as the next version of `name`, or of the name in the document."""
    service = runtime_of(request).service

    def start(submission: Submission, delivery: Delivery) -> Started:
        document, texts = submission.upload()
        fields = ImportFields.read(dict(texts))
        return import_document(service, document, fields.name, delivery.key)

    return await fits.respond(request, start)
