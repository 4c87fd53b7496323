"""The flags that state a scenario, limits and measurements, and how they become the client's arguments."""

import json
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from conformal_pce.cli import arguments as given
from conformal_pce.errors import InputError

if TYPE_CHECKING:
    from conformal_pce.client import RemoteSurrogate

_PANEL = "The question"
_PLUS_MINUS = re.compile(r"\+-|\+/-|±")
# A decimal comma or a thousands separator, by whether the input is an integer.
_ONE_NUMBER = {False: re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?"), True: re.compile(r"[-+]?\d{1,3},\d{3}")}
_IN_A_FILE = ("inputs", "correlations", "limits", "observations")


def _repeatable(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"{text} Repeatable.", rich_help_panel=_PANEL)


Inputs = Annotated[
    list[str] | None,
    _repeatable(
        "--input", "NAME=VALUE", "A fixed value, LOWER:UPPER, MEAN+-STD, or levels as in steel,brass."
    ),
]
Correlations = Annotated[list[str] | None, _repeatable("--correlation", "A,B=0.6", "Of two inputs.")]
Limits = Annotated[list[str] | None, _repeatable("--limit", "OUTPUT=LOWER:UPPER", "One end may be left out.")]
Observations = Annotated[list[str] | None, _repeatable("--observe", "OUTPUT=VALUE+-STD", "A measurement.")]
File = Annotated[
    str | None,
    typer.Option(
        metavar="FILE", help="JSON with these as the API has them. Flags add to it.", rich_help_panel=_PANEL
    ),
]
Minimize = Annotated[
    str | None, typer.Option(metavar="OUTPUT", help="Make it least.", rich_help_panel=_PANEL)
]
Maximize = Annotated[
    str | None, typer.Option(metavar="OUTPUT", help="Make it greatest.", rich_help_panel=_PANEL)
]
Margin = Annotated[
    float | None,
    typer.Option(help="Move each limit inwards by this share of its size.", rich_help_panel=_PANEL),
]


def question(context: typer.Context, surrogate: "RemoteSurrogate") -> dict[str, Any]:
    """Gather the command's file and flags."""
    flags, about = context.params, surrogate.description
    inputs = {own["name"]: own["distribution"] for own in about.get("inputs", ())}
    taken = [field for field in _IN_A_FILE if field in flags]
    found = given.read_json(flags["scenario"]) if flags["scenario"] else {}
    if not isinstance(found, dict) or not all(
        field in taken and isinstance(part, list if field == "correlations" else dict)
        for field, part in found.items()
    ):
        message = f"{flags['scenario']} must hold an object with {', '.join(taken)}, as the API has them."
        raise InputError("invalid_field", message)
    readers: dict[str, tuple[str, Callable[[str, str], Any]]] = {
        "inputs": (
            "--input as NAME=VALUE, NAME=LOWER:UPPER or NAME=MEAN+-STD",
            lambda name, text: _input(text, inputs[name]) if name in inputs else text,
        ),
        "limits": (
            "--limit as OUTPUT=LOWER:UPPER, such as gap=0.1:0.4 or stress=:200",
            lambda _, text: ends(text),
        ),
        "observations": (
            "--observe as OUTPUT=VALUE+-STD, such as stress=182+-3",
            lambda _, text: dict(zip(("value", "std"), map(_number, _PLUS_MINUS.split(text)), strict=True)),
        ),
        "correlations": (
            "--correlation as A,B=NUMBER, such as width,height=0.6",
            lambda pair, text: [*_two_names(pair, inputs), _number(text)],
        ),
    }
    for field in taken:
        if own := keyed(flags[field] or (), *readers[field]):
            old = found.get(field)
            found[field] = [*(old or ()), *own.values()] if field == "correlations" else (old or {}) | own
    return found


def keyed(texts: Any, usage: str, read: Callable[[str, str], Any]) -> dict[str, Any]:
    """Read flags of the form NAME=TEXT. `read` raises ValueError for a text that it cannot use."""
    found = {}
    for text in texts:
        name, _, value = text.rpartition("=")
        if name in found:
            raise InputError("invalid_option", f"{name!r} is given twice. Write {usage}, once for each name.")
        try:
            if not name:
                raise ValueError
            found[name] = read(name, value)
        except InputError:
            raise
        except ValueError:
            raise InputError("invalid_option", f"Write {usage}, not {text!r}.") from None
    return found


def ends(text: str) -> dict[str, float | None]:
    """Read LOWER:UPPER. An end that is left out, as in `0:`, is open."""
    return dict(
        zip(
            ("lower", "upper"),
            (_number(end) if end.strip() else None for end in text.split(":")),
            strict=True,
        )
    )


def _number(text: str) -> float:
    """JSON has no NaN or infinity, so the server would read one as an end that was left out."""
    json.dumps(number := float(text), allow_nan=False)
    return number


def _input(text: str, trained: dict[str, Any]) -> Any:
    if trained["type"] == "categorical":
        one = "," not in text or text in trained["values"]
        return text if one else {"type": "categorical", "values": text.split(",")}
    if len(parts := _PLUS_MINUS.split(text)) > 1:
        return {"type": "normal"} | dict(zip(("mean", "std"), map(_number, parts), strict=True))
    if ":" in text:
        return {"type": "integer" if trained["type"] == "integer" else "uniform"} | ends(text)
    if "," not in text:
        return _number(text)
    if trained["type"] != "discrete" and _ONE_NUMBER[trained["type"] == "integer"].fullmatch(text.strip()):
        message = f"{text!r} could be one number or two. Write one with no comma, or two as in 2.0,5.0."
        raise InputError("invalid_option", message)
    return {"type": "discrete", "values": list(map(_number, text.split(",")))}


def _two_names(text: str, known: dict[str, Any]) -> tuple[str, str]:
    """A name may hold a comma itself."""
    splits = [(text[: comma.start()], text[comma.end() :]) for comma in re.finditer(", ?", text)]
    return max(splits, key=lambda pair: sum(name in known for name in pair))
