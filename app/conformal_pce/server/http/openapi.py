"""The OpenAPI document. Routes read their own bodies for speed, so FastAPI is told their shapes here."""

import re
from collections.abc import Iterator
from dataclasses import make_dataclass
from functools import cache
from typing import Annotated, Any

from fastapi import FastAPI, Path
from fastapi.openapi.utils import get_openapi
from pydantic import TypeAdapter

from conformal_pce.errors import FACTS
from conformal_pce.server.http import problems, replies
from conformal_pce.server.http.fields import DataFields, Fields
from conformal_pce.server.http.problems import Problem
from conformal_pce.server.http.submissions import FILE_FIELD

Reference = Annotated[
    str,
    Path(
        alias="id",
        description="An id, a name (its newest version), name@3 or name@alias.",
        openapi_examples={"name": {"value": "example"}},
    ),
]
BINARY = {"schema": {"type": "string", "format": "binary"}}
_REF = "#/components/schemas/{model}"
_SCHEMA = "x-request-schema"
_FACTS = {
    "rows": "The rows that it is about, counted from 0 among those that were sent.",
    "inputs": "The names of the inputs that it is about.",
    "outputs": "The names of the outputs that it is about.",
    "remedy": "Fields that mend it. They go in the request as they are, in place of any of the same name.",
}


def takes(schema: type[Fields], example: dict[str, Any]) -> dict[str, Any]:
    """Return the `openapi_extra` of a route whose body has these fields."""
    content = {replies.JSON: {"schema": {"$ref": _REF.format(model=schema.__name__)}, "example": example}}
    return {
        "requestBody": {"required": issubclass(schema, DataFields), "content": content},
        _SCHEMA: schema.__name__,
    }


@cache
def answer_of(result: type) -> type:
    """Return the shape of a reply that holds a result of the library, as `replies.answer` writes it."""
    return make_dataclass(
        f"{result.__name__}Reply",
        [("surrogate_id", str)],
        bases=(result,),
        namespace={"__doc__": result.__doc__},
        frozen=True,
        kw_only=True,
    )


def document(app: FastAPI) -> dict[str, Any]:
    """Build the document once."""
    if app.openapi_schema is not None:
        return app.openapi_schema
    spec = get_openapi(
        title=app.title,
        version=app.version,
        description=app.description,
        routes=app.routes,
        servers=app.servers,
    )
    operations = [operation for path in spec["paths"].values() for operation in path.values()]
    request_types = {schema.__name__: schema for schema in _subclasses(Fields)}
    used = [request_types[operation[_SCHEMA]] for operation in operations if _SCHEMA in operation]
    schemas = spec["components"]["schemas"] | _schemas_of([Problem, *used])
    for shape in schemas.values():
        _describe_fields(shape)
    for name in ("Notice", "Problem", "JobError"):
        _describe_facts(schemas[name])
    spec["components"] = {
        "schemas": {name: shape for name, shape in schemas.items() if not name.endswith("ValidationError")},
        "securitySchemes": {"key": {"type": "http", "scheme": "bearer"}},
    }
    spec["security"] = [{}, {"key": []}]
    failure = {problems.MEDIA_TYPE: {"schema": {"$ref": _REF.format(model="Problem")}}}
    for operation in operations:
        operation["responses"].pop("422", None)
        operation["responses"].setdefault("default", {"description": "An error.", "content": failure})
        name = operation.pop(_SCHEMA, None)
        if name and issubclass(request_types[name], DataFields):
            _allow_files(operation["requestBody"], schemas[name]["properties"])
    app.openapi_schema = spec
    return spec


def _schemas_of(types: list[Any]) -> dict[str, Any]:
    """Return the schemas of these types, and of all that they refer to, by name."""
    _, shared = TypeAdapter.json_schemas(
        [(kind, "validation", TypeAdapter(kind)) for kind in types], ref_template=_REF
    )
    return dict(shared["$defs"])


def _describe_fields(shape: dict[str, Any]) -> None:
    """Move the entries under a docstring's Attributes to the fields that they are about."""
    summary, heading, entries = shape.get("description", "").partition("\nAttributes\n----------\n")
    if heading:
        shape["description"] = summary.strip()
        for names, text in re.findall(r"^(\S.*?) : .*\n((?: +.*\n?)+)", entries, re.MULTILINE):
            for name in names.split(", "):
                shape["properties"][name]["description"] = " ".join(text.split())


def _describe_facts(shape: dict[str, Any]) -> None:
    """A fact that does not apply is absent from a reply, and so is never null."""
    for name in FACTS:
        present, _null = shape["properties"].pop(name)["anyOf"]
        shape["properties"][name] = present | {"description": _FACTS[name]}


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
