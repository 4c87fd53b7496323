"""The OpenAPI document. Routes read their own bodies for speed, so FastAPI is told their shapes here."""

from collections.abc import Iterator
from typing import Annotated, Any

from fastapi import FastAPI, Path
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from conformal_pce.server.http import problems, replies
from conformal_pce.server.http.fields import DataFields, Fields
from conformal_pce.server.http.shapes import Problem
from conformal_pce.server.http.submissions import FILE_FIELD

Reference = Annotated[
    str,
    Path(
        alias="id",
        description="An id, a name (its newest version) or name@3.",
        openapi_examples={"name": {"value": "example"}},
    ),
]
BINARY = {"schema": {"type": "string", "format": "binary"}}
_REF = "#/components/schemas/{model}"
_SCHEMA = "x-request-schema"


def takes(schema: type[Fields], example: dict[str, Any]) -> dict[str, Any]:
    """Return the `openapi_extra` of a route whose body has these fields."""
    content = {replies.JSON: {"schema": {"$ref": _REF.format(model=schema.__name__)}, "example": example}}
    return {
        "requestBody": {"required": issubclass(schema, DataFields), "content": content},
        _SCHEMA: schema.__name__,
    }


def document(app: FastAPI) -> dict[str, Any]:
    """Build the document once."""
    if app.openapi_schema is not None:
        return app.openapi_schema
    spec = get_openapi(title=app.title, version=app.version, description=app.description, routes=app.routes)
    operations = [operation for path in spec["paths"].values() for operation in path.values()]
    known = {schema.__name__: schema for schema in _subclasses(Fields)}
    used: list[type[BaseModel]] = [Problem, *(known[op[_SCHEMA]] for op in operations if _SCHEMA in op)]
    _, shared = models_json_schema([(model, "validation") for model in used], ref_template=_REF)
    schemas = spec["components"]["schemas"] | shared["$defs"]
    spec["components"] = {
        "schemas": {name: shape for name, shape in schemas.items() if not name.endswith("ValidationError")},
        "securitySchemes": {"key": {"type": "http", "scheme": "bearer"}},
    }
    spec["security"] = [{}, {"key": []}]
    failure = {problems.MEDIA_TYPE: {"schema": {"$ref": _REF.format(model="Problem")}}}
    for operation in operations:
        operation["responses"].pop("422", None)
        operation["responses"].setdefault("default", {"description": "An error.", "content": failure})
        if (name := operation.pop(_SCHEMA, None)) and issubclass(known[name], DataFields):
            _allow_files(operation["requestBody"], schemas[name]["properties"])
    app.openapi_schema = spec
    return spec


def _subclasses(base: type[Fields]) -> Iterator[type[Fields]]:
    for child in base.__subclasses__():
        yield child
        yield from _subclasses(child)


def _allow_files(body: dict[str, Any], properties: dict[str, Any]) -> None:
    as_text = {
        name: {"type": "string", "description": shape.get("description", "")}
        for name, shape in properties.items()
        if name not in ("x", "y")
    }
    form = {
        "type": "object",
        "required": [FILE_FIELD],
        "properties": {FILE_FIELD: BINARY["schema"]} | as_text,
    }
    body["content"] |= {"multipart/form-data": {"schema": form}, replies.CSV: BINARY, replies.NPY: BINARY}
    body["description"] = "JSON; a file in a form; or a file as the body, with the other fields in the query."
