"""Bytes to text."""

import codecs
import re

from charset_normalizer import from_bytes

from conformal_pce.common.messages import quote
from conformal_pce.errors import InputError

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1253", "cp1254"]
_NOT_CHARACTER_SETS = {"idna", "punycode", "unicode-escape", "raw-unicode-escape", "undefined", "utf-7"}
_FOREIGN_WORD = re.compile(rb"[A-Za-z]{0,20}[\x80-\xff][\x40-\xff]{0,60}")
# Western text has its accents and unit signs singly or in pairs; other scripts fill whole words.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{3}|(?:[\x81-\x9f][\x40-\xfc]){2}|[\x81\x8d\x8f\x90\x9d]")
_CHUNK = 2**20


def decode_text(data: bytes, encoding: str | None) -> str:
    """Decode `data`, without its byte-order mark."""
    try:
        return data.decode(find_encoding(data, encoding)).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            "unreadable_encoding",
            f"The text is UTF-8, but line {line} has a byte that is not. Type it again.",
        ) from error


def find_encoding(data: bytes, option: str | None) -> str:
    """Return the encoding of `data`. A byte-order mark outranks the user's `option`.

    All of `data` is valid in it, except for stray bytes in what is otherwise UTF-8.
    """
    stated = None if option is None else _known(option)
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    certain = marked or stated or _wide_encoding(data[:4096])
    if certain:
        if not _is_valid(data, certain):
            # A byte-order mark leaves no choice. Nor can a code page be told from a damaged wide encoding.
            is_guessable = stated and not marked and not _wide_encoding(data[:4096])
            raise InputError(
                "unreadable_encoding",
                f"The text is not valid {certain.removesuffix('-sig')}. "
                "Save it as UTF-8, or set `encoding`, for example to cp1252.",
                remedy=_encoding_remedy(data) if is_guessable else None,
            )
        return certain
    return _guess(data)


def _encoding_remedy(data: bytes) -> dict[str, str] | None:
    """UTF-8 with a stray byte has no encoding to offer."""
    encoding = _guess(data)
    return {"encoding": encoding} if _is_valid(data, encoding) else None


def _guess(data: bytes) -> str:
    if _is_valid(data, "utf-8") or _is_mostly_utf8(data[:_CHUNK]):
        return "utf-8"
    candidates = (*_code_pages(data), "cp1252", "latin-1")
    return next(name for name in candidates if _is_valid(data, name))


def _known(encoding: str) -> str:
    try:
        name = codecs.lookup(encoding).name
        "a".encode(name)  # Refuses codecs such as zlib, which are not for text.
    except (LookupError, ValueError):
        name = None
    if name is None or name in _NOT_CHARACTER_SETS:
        raise InputError(
            "invalid_option", f"`encoding` cannot be {quote(encoding)}. Use one such as utf-8 or cp1252."
        )
    return name


def _wide_encoding(start: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32 with no mark by the zero bytes of their digits."""
    zeros = [start[offset::4].count(0) > len(start) / 8 for offset in range(4)]
    return {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }.get((zeros[0], zeros[1], zeros[2], zeros[3]))


def _is_mostly_utf8(start: bytes) -> bool:
    text = start.decode(errors="replace")
    stray = text.count("\ufffd")
    valid = len(text) - len(text.encode("ascii", "ignore")) - stray
    # Double-byte code pages form valid UTF-8 by chance, but leave more than the odd byte over.
    return valid > 0 and valid >= 2 * stray - 1


def _code_pages(data: bytes) -> list[str]:
    """Rank code pages on the words alone, since a table's digits would drown the evidence."""
    words = b" ".join(dict.fromkeys(_FOREIGN_WORD.findall(data[: _CHUNK // 4])))
    if not _OTHER_SCRIPT.search(words):
        return []
    return [match.encoding for match in from_bytes(words, cp_isolation=_CODE_PAGES)]


def _is_valid(data: bytes, encoding: str) -> bool:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for start in range(0, len(data), _CHUNK):
            decoder.decode(data[start : start + _CHUNK])
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True
