"""The base of every request schema, and how a form's or a query's text becomes its values."""

import difflib
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, Any, ClassVar, Self, get_args

import orjson
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    WithJsonSchema,
    WrapValidator,
)
from pydantic_core import PydanticCustomError

from conformal_pce.common.messages import quote
from conformal_pce.errors import InputError
from conformal_pce.tables.options import ReadOptions

# A name such as [run number] starts with a bracket too.
_JSON_LIST = re.compile(r"""\s*(?:\{|\[\s*(?:[-\d"'{\[\]]|true|false|null|$))""")


def _whole(value: Any) -> Any:
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**63:
        return int(value)
    return value


def _listed(value: Any) -> Any:
    return value if value is None or isinstance(value, list) else [value]


def one_fault(wanted: str) -> WrapValidator:
    """A union reports a fault for each of its members, under names that mean nothing to a caller."""

    def validate(value: Any, inner: Any) -> Any:
        try:
            return inner(value)
        except ValidationError:
            raise PydanticCustomError("union", "it should be {wanted}", {"wanted": wanted}) from None

    return WrapValidator(validate)


Whole = Annotated[int, BeforeValidator(_whole)]
"""An integer, also when a tool with only doubles writes it as 3.0."""

AS_LIST = BeforeValidator(_listed)
"""Takes a bare value for a list of one, as MATLAB writes it."""

_NUMBER = {"type": ["number", "string", "boolean", "null"]}
_LIST = {"type": "array", "items": _NUMBER, "minItems": 1}
_RECORD = {"type": "object", "additionalProperties": _NUMBER}
_SHAPES = [
    {"title": "rows", "type": "array", "items": _LIST, "minItems": 1},
    {"title": "one column or one row", **_LIST},
    {"title": "records", "type": "array", "items": _RECORD, "minItems": 1},
    {"title": "columns", "type": "object", "additionalProperties": {"anyOf": [_LIST, _NUMBER]}},
    {"title": "one number", "type": "number"},
]
Numbers = Annotated[Any, WithJsonSchema({"anyOf": _SHAPES})]
"""Already read into an array or a table, so that no number passes through validation."""


class Fields(BaseModel):
    """The fields of a request. Unknown ones are refused, and no type is coerced."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)

    @classmethod
    def read(cls, values: dict[str, Any]) -> Self:
        """Validate values, and name the first that is wrong."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            faults = error.errors(include_url=False, include_context=False, include_input=False)
        unknown = [fault for fault in faults if fault["type"] == "extra_forbidden"]
        fault = (unknown or faults)[0]
        place = _place(fault["loc"])
        if unknown:
            advice = "/docs lists the fields; a file goes in `data`."
            similar = [] if "." in place else difflib.get_close_matches(place, cls.model_fields, 1)
            if similar:
                advice = f"Did you mean `{similar[0]}`?"
            raise InputError("unknown_field", f"The field {quote(place)} is unknown. {advice}")
        if fault["type"] == "missing":
            raise InputError("missing_field", f"`{place}` is missing.")
        pydantics_reason = fault["msg"].replace("Input should", "it should")
        raise InputError("invalid_field", f"`{place}`: {pydantics_reason}.")

    @classmethod
    def from_text(cls, name: str, texts: Sequence[str]) -> Any:
        """Read the text of one field of a form or a query. A list may be repeated, or use commas."""
        field = cls.model_fields.get(name)
        if field is not None and AS_LIST in field.metadata:
            return _list(name, texts)
        if len(set(texts)) > 1:
            raise InputError("invalid_field", f"The field {quote(name)} is given twice. Send it once.")
        text = texts[0]
        if name == "method":
            # In a query, the + of jackknife+ means a space.
            return text.replace(" ", "+")
        if name == "groups" and (text.lower() in ("true", "false") or _JSON_LIST.match(text)):
            return _json(name, text if "[" in text else text.lower())
        if field is None or str in (field.annotation, *get_args(field.annotation)):
            return text
        if text.lstrip().startswith(("[", "{")):
            return _json(name, text)
        return _scalar(text)


def _place(location: Sequence[int | str]) -> str:
    """Write where a value is in a request, as in inputs[0].unit."""
    steps = [f"[{step}]" if isinstance(step, int) else f".{step[:60]}" for step in location]
    return "".join(steps).lstrip(".")


def _list(name: str, texts: Sequence[str]) -> Any:
    if len(texts) != 1:
        return list(texts)
    (text,) = texts
    if _JSON_LIST.match(text):
        return _json(name, text)
    return [item.strip() for item in text.split(",")]


def _scalar(text: str) -> int | float | bool | str:
    with suppress(ValueError):
        return int(text)
    with suppress(ValueError):
        return float(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def _json(name: str, text: str) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError as error:
        raise InputError("invalid_json", f"The field {quote(name)} is not valid JSON: {error}.") from None


class DataFields(Fields):
    """A request that carries rows, as JSON or as a file."""

    row_limit: ClassVar[str] = "query_rows"

    x: Numbers = Field(description="Rows in input order, or records or columns keyed by name.")
    delimiter: str | None = Field(None, description="Files: comma, semicolon, tab, pipe or whitespace.")
    decimal: str | None = Field(None, description="Files: point or comma.")
    encoding: str | None = Field(None, description="Files: the text encoding, such as cp1252.")
    sheet: str | None = Field(None, description="Workbooks: the name of the sheet.")
    header: Whole | None = Field(None, description="Files: the line with the names, or 0 for none.")

    @property
    def read_options(self) -> ReadOptions:
        """How to read a file."""
        return ReadOptions(self.delimiter, self.decimal, self.encoding, self.sheet, self.header)


class RunsFields(DataFields):
    """A request that carries runs with their results."""

    row_limit = "training_rows"

    y: Numbers = Field(None, description="A result for each row, or rows of results. Null is a missing one.")
    groups: Annotated[
        str | bool | list[str | int | float | bool | None] | None,
        one_fault("a column's name, a list of labels, or false"),
    ] = Field(
        None, description="A column's name, a label for each row, or false for none. Detected by default."
    )
