"""The depth of a JSON text, found without parsing it."""

import numpy as np

from conformal_pce.common.limits import Limits

_CHUNK = 2**20
_OTHER_BYTES = bytes(set(range(256)) - set(b'[]{}"'))
_STEPS = bytes.maketrans(b'[{]}"', b"\x01\x01\xff\xff\x00")


def check_nesting(data: bytes, limits: Limits) -> None:
    """Refuse UTF-8 JSON whose brackets, outside strings, nest deeper than the limit."""
    depth = 0
    in_string = False
    carried = b""
    for start in range(0, len(data), _CHUNK):
        chunk = carried + data[start : start + _CHUNK]
        if b"\\" in chunk:
            chunk = chunk.replace(b"\\\\", b"")
            carried = b"\\" if chunk.endswith(b"\\") else b""
            chunk = chunk.replace(b'\\"', b"")
        steps = np.frombuffer(chunk.translate(_STEPS, _OTHER_BYTES), np.int8)
        if not steps.size:
            continue
        quoted = np.logical_xor.accumulate(steps == 0) ^ in_string
        depths = depth + np.cumsum(steps * ~quoted, dtype=np.int64)
        limits.check("nesting", int(depths.max()), "levels of nesting in the JSON")
        depth = int(depths[-1])
        in_string = bool(quoted[-1])
