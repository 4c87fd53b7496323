"""Gathers a request's fields from its JSON body, its multipart form, its raw file and its query."""

import re
from collections import defaultdict
from typing import Any, TypeVar

from fastapi import Depends, params
from starlette.requests import Request

from conformal_pce.common.lazy import cached_property
from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import quote
from conformal_pce.errors import InputError
from conformal_pce.server.http.fields import DataFields, Fields
from conformal_pce.server.http.forms import split_form
from conformal_pce.server.http.json_body import read_request
from conformal_pce.tables.formats import read_table
from conformal_pce.tables.table import Table
from conformal_pce.tables.text.encoding import decode_text
from conformal_pce.tables.text.nesting import check_nesting

FILE_FIELD = "data"
_Schema = TypeVar("_Schema", bound=Fields)
# An opening brace, past any byte-order mark and the zero bytes of UTF-16.
_OBJECT = re.compile(rb"(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[\s\0]*\{")
_RUN_TOGETHER = re.compile(rb"(?=[^\[{\r\n].{0,5000}?\d\.\d+-?\d*\.\d)[^\r\n]*")
_LONGEST_FIELD = 2**23


class Submission:
    """A request with its body. A form is split when it is first needed, which is off the event loop."""

    def __init__(self, request: Request, body: bytes, limits: Limits) -> None:
        self.request = request
        self.body = body
        self.limits = limits

    @cached_property
    def form(self) -> list[tuple[str, bytes]] | None:
        """The name and content of each part, if the body is a multipart form."""
        content_type = self.request.headers.get("content-type", "")
        is_form = content_type.lower().startswith("multipart/form-data")
        return split_form(self.body, content_type) if is_form else None

    def upload(self) -> tuple[bytes, list[tuple[str, str]]]:
        """Return the document, which is the body or a form's file, and the text fields beside it."""
        texts = self.request.query_params.multi_items()
        if self.form is None:
            return self.body, texts
        document = self.file(FILE_FIELD) or b""
        return document, texts + _text_fields(self.form, self.limits)

    def file(self, field: str) -> bytes | None:
        """Return the content of a form's file, if it has one of this name."""
        files = [content for name, content in self.form or () if name == field]
        if len(files) > 1:
            raise InputError("invalid_field", f"The form has several files in `{field}`. Send one.")
        return files[0] if files else None


def parse(schema: type[_Schema], submission: Submission) -> _Schema:
    """Return the validated fields. A file arrives as a table in `x`, and one of results in `y`."""
    request = submission.request
    limits = submission.limits
    body, texts = submission.upload()
    values = _text_values(schema, texts) if texts else {}

    takes_data = issubclass(schema, DataFields)
    if apart := _files_apart(submission):
        if body or "x" not in apart or not apart.keys() <= schema.model_fields.keys():
            message = (
                f"Send one file in `{FILE_FIELD}` or, for runs, the inputs in `x` and their results in `y`."
            )
            raise InputError("invalid_field", message)
        return _with_files(schema, values, apart, limits)
    if _OBJECT.match(body):
        members = read_request(body, limits, getattr(schema, "row_limit", "query_rows"))
        if members is not None and not (takes_data and _is_table(schema, members)):
            if twice := [name for name in values if name in members]:
                raise InputError("invalid_field", f"{quote(twice[0])} is both in the body and beside it.")
            return schema.read(values | members)
        _refuse_options_among_columns(schema, members or {})
    if not body or body.isspace():
        if takes_data:
            message = (
                f"The request has no data. Send JSON with `x`, or a file as the form field `{FILE_FIELD}`."
            )
            raise InputError("missing_field", message)
        return schema.read(values)
    if not takes_data or _is_falsely_called_json(request, body):
        raise InputError("invalid_json", "The body must be a JSON object. /docs lists its fields.")
    _refuse_flattened_file(request, body)
    return _with_files(schema, values, {"x": body}, limits)


def _files_apart(submission: Submission) -> dict[str, bytes]:
    """Return the files that a form has in `x` and `y`."""
    files = {name: submission.file(name) for name in ("x", "y")}
    return {name: content for name, content in files.items() if content is not None}


def _is_falsely_called_json(request: Request, body: bytes) -> bool:
    media_type = request.headers.get("content-type", "").partition(";")[0]
    if "json" not in media_type.lower():
        return False
    opening = decode_text(body[:256], None).lstrip()
    return not opening.startswith(("[", "{"))


def _with_files(
    schema: type[_Schema], values: dict[str, Any], files: dict[str, bytes], limits: Limits
) -> _Schema:
    fields = schema.read(values | {"x": None})
    if not isinstance(fields, DataFields):
        return fields
    tables = {}
    for name, content in files.items():
        try:
            tables[name] = read_table(content, fields.read_options, limits, fields.row_limit)
        except InputError as error:
            if len(files) == 1:
                raise
            raise type(error)(error.code, f"In the file {name}: {error}", **error.facts) from None
    return fields.model_copy(update=tables)


def _is_table(schema: type[Fields], members: dict[str, Any]) -> bool:
    """Whether a JSON object is columns keyed by name, rather than a request with a field amiss."""
    foreign = {name: value for name, value in members.items() if name not in schema.model_fields}
    if not foreign:
        return False
    if "x" not in members:
        # Rows under a wrong name are a mistyped x. pandas keeps a table's rows under "data".
        return not any(_has_rows(value) for name, value in foreign.items() if name != "data")
    # A table may well have a column named x. It is then flat, and as long as the others.
    x = members["x"]
    if isinstance(x, Table):
        height = len(x.columns)
    elif x.ndim == 1:
        height = len(x)
    else:
        return False
    return all(isinstance(value, list | dict) and len(value) == height for value in foreign.values())


def _refuse_options_among_columns(schema: type[Fields], members: dict[str, Any]) -> None:
    if "columns" in members:
        return
    for name, value in members.items():
        if name in schema.model_fields and isinstance(value, str | int | float):
            message = f"{quote(name)} is an option, but stands among columns. Put the columns under `x`."
            raise InputError("invalid_field", message)


def _refuse_flattened_file(request: Request, body: bytes) -> None:
    """curl -d drops a file's line ends, which runs the last number of each row into the next row's first."""
    by_curl = request.headers.get("content-type") == "application/x-www-form-urlencoded"
    if by_curl and body.isascii() and _RUN_TOGETHER.fullmatch(body):
        raise InputError(
            "invalid_form", "The body has no line ends. Send a file with curl --data-binary, not -d."
        )


def _has_rows(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], list)


def _text_fields(parts: list[tuple[str, bytes]], limits: Limits) -> list[tuple[str, str]]:
    fields = []
    for name, content in parts:
        if name not in (FILE_FIELD, "x", "y"):
            if len(content) > _LONGEST_FIELD:
                raise InputError(
                    "invalid_field", f"The field {quote(name)} is too long. A file goes in `{FILE_FIELD}`."
                )
            check_nesting(content, limits)
            fields.append((name, decode_text(content, None) if content else ""))
    return fields


def _text_values(schema: type[Fields], texts: list[tuple[str, str]]) -> dict[str, Any]:
    texts_by_name = defaultdict(list)
    for name, text in texts:
        if name in ("x", "y"):
            raise InputError(
                "invalid_field", f"`{name}` goes in a JSON body or a form's file, not in a query."
            )
        if text or name not in schema.model_fields:
            texts_by_name[name].append(text)
    return {name: schema.from_text(name, repeats) for name, repeats in texts_by_name.items()}


def only_query(*known: str) -> list[params.Depends]:
    """Return the `dependencies` of a route that takes these parameters and no others.

    It would otherwise ignore them, as in DELETE with ?version=1.
    """

    async def check(request: Request) -> None:
        for name in request.query_params:
            if name not in known:
                advice = (
                    "For one version, use name@3." if name == "version" else "/docs lists the parameters."
                )
                raise InputError("unknown_field", f"The parameter {quote(name)} is unknown. {advice}")

    return [Depends(check)]
