"""Words what a warning or an error states as data in the terms of the command line.

The flag for a field of the API is read from the command's own declaration, so no option is listed here again.
"""

import json
import shlex
from collections.abc import Mapping, Sequence
from typing import Any, cast

import typer
from typer.core import TyperGroup, TyperOption

from conformal_pce.cli.arguments import UsageError
from conformal_pce.common.codes import registry
from conformal_pce.errors import Error

_Flags = dict[str, list[TyperOption]]
"""A command's options, by the field of the API that they set."""

# The parameters that are not named as their field is. None marks one that is no field.
_FIELDS = {"columns": "inputs", "results": "y", "quantile": "quantiles", "ranges": None, "target": None}
# These errors can be about any field of the request.
_ABOUT_ANY_FIELD = (
    "invalid_option", "invalid_field", "missing_field", "invalid_correlation", "duplicate_column",
    "unknown_column", "unknown_input", "unknown_output",
)  # fmt: skip
# The messages of these codes name a route.
_COMMANDS = {
    **dict.fromkeys(("surrogate_not_found", "alias_not_found"), "cpce list"),
    **dict.fromkeys(("adaptive_runs", "design_not_random", "guarantee_lost"), "cpce validate"),
}


def for_error(error: Error, context: typer.Context) -> list[str]:
    """Return the sentences that say what to do about an error in the command that met it."""
    if isinstance(error, UsageError):
        return []
    flags = _flags(context, context.info_name)
    entry = registry("errors").get(error.code)
    hints = _command_hint(error.code)
    remedy = error.remedy or {}
    fields = [field for field in (entry.fields if entry else ()) if field in flags and field not in remedy]
    renamed = [field for field, options in flags.items() if _is_renamed(field, options)]
    if fields:
        hints.append(f"Flags: {_listed(fields, flags)}.")
    elif renamed and not remedy and error.code in _ABOUT_ANY_FIELD:
        hints.append(f"Flags: {_listed(renamed, flags)}. The others are named as their fields.")
    if remedy:
        hints.append(_remedy_hint(remedy, context))
    return hints


def for_warning(code: str, remedy: Mapping[str, Any] | None, context: typer.Context) -> list[str]:
    """Return the same for a warning. One that a surrogate keeps from its training names that command."""
    entry = registry("warnings").get(code)
    by_command: dict[str | None, list[str]] = {}
    for field in entry.fields if entry else ():
        command = _command_for([field], context)
        if command and field not in (remedy or ()):
            by_command.setdefault(command, []).append(field)
    hints = _command_hint(code)
    for command, fields in by_command.items():
        hints.append(f"Flags{_place(command, context)}: {_listed(fields, _flags(context, command))}.")
    if remedy:
        hints.append(_remedy_hint(remedy, context))
    return hints


def _quoted(text: str) -> str:
    """Quote a word for a shell, with escapes for what a terminal would obey instead of showing."""
    if text.isprintable():
        return shlex.quote(text)
    return f"$'{''.join(map(_escaped, text))}'"


def _escaped(character: str) -> str:
    if character.isprintable():
        return f"\\{character}" if character in "\\'" else character
    return f"\\U{ord(character):08x}"


def _command_hint(code: str) -> list[str]:
    return [f"The command for that route is `{_COMMANDS[code]}`."] if code in _COMMANDS else []


def _flags(context: typer.Context, command: str | None) -> _Flags:
    program = cast(TyperGroup, context.find_root().command)
    flags: _Flags = {}
    for parameter in program.commands[str(command)].params:
        field = _FIELDS.get(str(parameter.name), parameter.name)
        if field and isinstance(parameter, TyperOption):
            flags.setdefault(field, []).append(parameter)
    return flags


def _command_for(fields: Sequence[str], context: typer.Context) -> str | None:
    """The running command if it takes all these fields, or else the one that trains."""
    for command in (context.info_name, "train"):
        if set(fields) <= set(_flags(context, command)):
            return command
    return None


def _place(command: str | None, context: typer.Context) -> str:
    return "" if command == context.info_name else f" for `cpce {command}`"


def _is_renamed(field: str, options: Sequence[TyperOption]) -> bool:
    return options[0].opts[0] != f"--{field.replace('_', '-')}"


def _listed(fields: Sequence[str], flags: _Flags) -> str:
    items = []
    for field in fields:
        spellings = " or ".join(option.opts[0] for option in flags[field])
        items.append(f"{spellings} (`{field}`)" if _is_renamed(field, flags[field]) else spellings)
    return ", ".join(items)


def _remedy_hint(remedy: Mapping[str, Any], context: typer.Context) -> str:
    """It has no full stop, which would be pasted too."""
    command = _command_for(list(remedy), context)
    steps = _steps(remedy, _flags(context, command)) if command else None
    if steps:
        return f"Remedy{_place(command, context)}: {steps}"
    return f"Remedy, as fields of the API: {json.dumps(remedy, ensure_ascii=False)}"


def _steps(remedy: Mapping[str, Any], flags: _Flags) -> str | None:
    """The flags to leave out, and then those to paste. It is None if flags cannot say all of it."""
    omitted = []
    pasted = []
    for field, value in remedy.items():
        option = flags[field][0]
        is_switched_off = value is False and option.is_flag and not option.secondary_opts
        if is_switched_off or value in (None, [], ()):
            omitted.append(option.opts[0])
            continue
        words = _words(field, value, option)
        if not words:
            return None
        pasted += words
    steps = []
    if omitted:
        steps.append(f"leave out {' and '.join(omitted)}")
    if pasted:
        steps.append(" ".join(map(_quoted, pasted)))
    return ", and use ".join(steps)


def _words(field: str, value: Any, option: TyperOption) -> list[str]:
    """The arguments that set a field to this value. There are none if no flag can."""
    flag = option.opts[0]
    if option.is_flag:
        return [flag] if value else option.secondary_opts[:1]
    if isinstance(value, list | tuple) and option.multiple:
        by_item = [_item_words(field, item, flag) for item in value]
        return [word for words in by_item for word in words] if all(by_item) else []
    return _item_words(field, value, flag)


def _item_words(field: str, item: Any, flag: str) -> list[str]:
    if isinstance(item, str):
        return [flag, item]
    if isinstance(item, bool | int | float):
        return [flag, json.dumps(item)]
    if field not in ("inputs", "outputs") or not isinstance(item, Mapping) or "name" not in item:
        return []
    if item.get("distribution"):
        return []
    words = [flag, item["name"]]
    ends = ["" if item.get(end) is None else str(item[end]) for end in ("lower", "upper")]
    if any(ends):
        words += ["--range", f"{item['name']}={':'.join(ends)}"]
    return words
