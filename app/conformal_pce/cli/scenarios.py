"""The flags of a question's command, which are made from its fields, and how they become its JSON."""

import inspect
import json
import re
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from conformal_pce.analysis.questions import WithBounds
from conformal_pce.analysis.questions.declarations import Declaration, Form, Question
from conformal_pce.cli import arguments
from conformal_pce.errors import InputError

if TYPE_CHECKING:
    from conformal_pce.client import RemoteSurrogate

_Command = TypeVar("_Command", bound=Callable[..., None])
_PANEL = "The question"
_PLUS_MINUS = re.compile(r"\+-|\+/-|±")
# A decimal comma or a thousands separator, by whether the input is an integer.
_ONE_NUMBER = {False: re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?"), True: re.compile(r"[-+]?\d{1,3},\d{3}")}
_IN_A_FILE = ("inputs", "correlations", "limits", "observations")
_SHORT_FLAGS = {"count": ["-n"]}
# A field with several items has a flag for one. These are its name, its type, its metavar and its help.
_REPEATED: dict[object, tuple[str, Any, str, str]] = {
    Form.INPUTS: (
        "--input",
        list[str],
        "NAME=VALUE",
        "A fixed value, LOWER:UPPER, MEAN+-STD, or levels as in steel,brass.",
    ),
    Form.CORRELATIONS: ("--correlation", list[str], "A,B=0.6", "Of two inputs."),
    Form.LIMITS: ("--limit", list[str], "OUTPUT=LOWER:UPPER", "One end may be left out."),
    Form.OBSERVATIONS: ("--observe", list[str], "OUTPUT=VALUE+-STD", "A measurement."),
    Form.THRESHOLD: ("--threshold", list[str], "OUTPUT=NUMBER", "Or a number alone, for all outputs."),
    Form.PROBABILITIES: ("--quantile", list[float], "FLOAT", "A probability."),
}

_LIMITS: tuple[str, Callable[[str, str], Any]] = (
    "--limit as OUTPUT=LOWER:UPPER, such as gap=0.1:0.4 or stress=:200",
    lambda _, text: ends(text),
)

ScenarioFile = Annotated[
    str | None,
    typer.Option(
        metavar="FILE", help="JSON with these as the API has them. Flags add to it.", rich_help_panel=_PANEL
    ),
]


def with_flags_of(question: type[Question]) -> Callable[[_Command], _Command]:
    """Give a command a flag for each of the question's fields, in place of its last parameter, `**_`.

    The flags for bounds are shared with other commands, so it lists those that apply itself.
    """
    bounds = WithBounds.declarations()
    flags = [_flag(declared) for name, declared in question.declarations().items() if name not in bounds]

    def decorate(command: _Command) -> _Command:
        *listed, _ = inspect.signature(command).parameters.values()
        by_keyword = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in listed]
        command.__signature__ = inspect.Signature([*flags, *by_keyword])  # type: ignore[attr-defined]
        command.__annotations__ |= {flag.name: flag.annotation for flag in flags}
        return command

    return decorate


def _flag(declaration: Declaration) -> inspect.Parameter:
    name = declaration.name
    if declaration.rule in _REPEATED:
        flag, items, metavar, text = _REPEATED[declaration.rule]
        option = typer.Option(flag, metavar=metavar, help=f"{text} Repeatable.", rich_help_panel=_PANEL)
        kind = items | None
        default = None
    else:
        option = typer.Option(
            f"--{name.replace('_', '-')}",
            *_SHORT_FLAGS.get(name, ()),
            metavar="OUTPUT" if declaration.rule is Form.OUTPUT else None,
            help=declaration.description,
            rich_help_panel=_PANEL,
        )
        kind = declaration.type
        default = declaration.default
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option]
    )


def ask(context: typer.Context, question: type[Question], cached: bool = True) -> Any:
    """Put the question that the command's file and flags state to its surrogate, and return the answer."""
    flags = context.params
    declared = {name: field for name, field in question.declarations().items() if name in flags}
    fields = {name: _value(field, flags[name]) for name, field in declared.items() if name not in _IN_A_FILE}
    surrogate = arguments.connect(context).get(flags["reference"], cached=cached)
    by_name = [name for name in _IN_A_FILE if name in declared]
    # The server says what an empty one lacks.
    fields |= {name: {} for name in by_name if declared[name].required}
    fields |= _gathered(by_name, flags, surrogate)
    return getattr(surrogate, question.name)(**fields)


def read_limits(texts: list[str] | None) -> dict[str, Any] | None:
    """Read the --limit flags of a command that has no scenario."""
    return keyed(texts, *_LIMITS) if texts else None


def _value(declaration: Declaration, flagged: Any) -> Any:
    if declaration.rule is Form.THRESHOLD:
        return _threshold(flagged or ())
    if declaration.rule is Form.PROBABILITIES:
        return flagged or None
    return flagged


def _threshold(texts: tuple[str, ...]) -> float | dict[str, float] | None:
    usage = "Give --threshold one number, or OUTPUT=NUMBER once for each output."
    by_output = {}
    for text in texts:
        name, _, number = text.rpartition("=")
        try:
            by_output[name] = float(number)
        except ValueError:
            raise arguments.UsageError("invalid_option", usage) from None
    if len(by_output) < len(texts) or ("" in by_output and len(by_output) > 1):
        raise arguments.UsageError("invalid_option", usage)
    return by_output.get("", by_output or None)


def _gathered(fields: list[str], flags: Mapping[str, Any], surrogate: "RemoteSurrogate") -> dict[str, Any]:
    """Read these fields from the command's file, and add its flags to them."""
    trained = {item["name"]: item["distribution"] for item in surrogate.description.get("inputs", ())}
    readers: dict[str, tuple[str, Callable[[str, str], Any]]] = {
        "inputs": (
            "--input as NAME=VALUE, NAME=LOWER:UPPER or NAME=MEAN+-STD",
            lambda name, text: _input(text, trained[name]) if name in trained else text,
        ),
        "limits": _LIMITS,
        "observations": (
            "--observe as OUTPUT=VALUE+-STD, such as stress=182+-3",
            lambda _, text: _with_std("value", text),
        ),
        "correlations": (
            "--correlation as A,B=NUMBER, such as width,height=0.6",
            lambda pair, text: [*_two_names(pair, trained), _number(text)],
        ),
    }
    gathered = _read_file(flags["scenario"], fields) if flags["scenario"] else {}
    for field in fields:
        flagged = keyed(flags[field] or (), *readers[field])
        if not flagged:
            continue
        if field == "correlations":
            gathered[field] = [*gathered.get(field, ()), *flagged.values()]
        else:
            gathered[field] = gathered.get(field, {}) | flagged
    return gathered


def _read_file(file: str, fields: list[str]) -> dict[str, Any]:
    def is_usable(field: str, value: object) -> bool:
        return field in fields and isinstance(value, list if field == "correlations" else dict)

    document = arguments.read_json(file)
    if not isinstance(document, dict) or not all(map(is_usable, document, document.values())):
        message = f"{file} must hold an object with {', '.join(fields)}, as the API has them."
        raise InputError("invalid_field", message)
    return document


def keyed(texts: Iterable[str], usage: str, read: Callable[[str, str], Any]) -> dict[str, Any]:
    """Read flags of the form NAME=TEXT. `read` raises ValueError for a text that it cannot use."""
    by_name = {}
    for text in texts:
        name, _, value = text.rpartition("=")
        if name in by_name:
            raise arguments.UsageError(
                "invalid_option", f"{name!r} is given twice. Write {usage}, once for each name."
            )
        try:
            if not name:
                raise ValueError
            by_name[name] = read(name, value)
        except InputError:
            raise
        except ValueError:
            raise arguments.UsageError("invalid_option", f"Write {usage}, not {text!r}.") from None
    return by_name


def ends(text: str) -> dict[str, float | None]:
    """Read LOWER:UPPER. An end that is left out, as in `0:`, is open."""
    lower, upper = (_number(end) if end.strip() else None for end in text.split(":"))
    return {"lower": lower, "upper": upper}


def _with_std(centre: str, text: str) -> dict[str, float]:
    """Read NUMBER+-STD, and key the number by `centre`."""
    number, std = map(_number, _PLUS_MINUS.split(text))
    return {centre: number, "std": std}


def _number(text: str) -> float:
    """JSON has no NaN or infinity, so the server would read one as an end that was left out."""
    number = float(text)
    json.dumps(number, allow_nan=False)
    return number


def _input(text: str, trained: dict[str, Any]) -> Any:
    is_integer = trained["type"] == "integer"
    if trained["type"] == "categorical":
        is_one_level = "," not in text or text in trained["values"]
        return text if is_one_level else {"type": "categorical", "values": text.split(",")}
    if _PLUS_MINUS.search(text):
        return {"type": "normal"} | _with_std("mean", text)
    if ":" in text:
        return {"type": "integer" if is_integer else "uniform"} | ends(text)
    if "," not in text:
        return _number(text)
    if trained["type"] != "discrete" and _ONE_NUMBER[is_integer].fullmatch(text.strip()):
        message = f"{text!r} could be one number or two. Write one with no comma, or two as in 2.0,5.0."
        raise arguments.UsageError("invalid_option", message)
    return {"type": "discrete", "values": list(map(_number, text.split(",")))}


def _two_names(text: str, known: dict[str, Any]) -> tuple[str, str]:
    """A name may hold a comma itself."""
    splits = [(text[: comma.start()], text[comma.end() :]) for comma in re.finditer(", ?", text)]
    return max(splits, key=lambda pair: sum(name in known for name in pair))
