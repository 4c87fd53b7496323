"""The options that settle an ambiguous file."""

from dataclasses import dataclass

from conformal_pce.common.messages import quote
from conformal_pce.errors import InputError

WHITESPACE = " "
_DELIMITERS = {
    "comma": ",",
    "semicolon": ";",
    "tab": "\t",
    "\\t": "\t",
    "pipe": "|",
    "space": WHITESPACE,
    "whitespace": WHITESPACE,
}
_DECIMALS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}


@dataclass(frozen=True)
class ReadOptions:
    """None leaves a choice to the reader. `header` is the line of the names, or 0 if there is none."""

    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header: int | None = None

    def __post_init__(self) -> None:
        if self.delimiter is not None:
            object.__setattr__(self, "delimiter", _delimiter(self.delimiter))
        if self.decimal is not None:
            if self.decimal.lower() not in _DECIMALS:
                raise _refusal("decimal", self.decimal, "point or comma")
            object.__setattr__(self, "decimal", _DECIMALS[self.decimal.lower()])
        if self.header is not None and self.header < 0:
            raise _refusal("header", self.header, "the line number of the names, or 0 for no names")


def _delimiter(option: str) -> str:
    mark = _DELIMITERS.get(option.lower(), option)
    if len(mark) != 1 or mark.isalnum() or mark in '"\r\n\0.+-':
        raise _refusal("delimiter", option, "comma, semicolon, tab, pipe, whitespace or one other mark")
    return mark


def _refusal(option: str, value: object, allowed: str) -> InputError:
    return InputError("invalid_option", f"`{option}` cannot be {quote(value)}. Use {allowed}.")
