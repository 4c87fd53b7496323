"""Opens the zip archives that workbooks and npz files are."""

import io
import zipfile
from collections.abc import Iterator

from conformal_pce.common.limits import Limits
from conformal_pce.errors import InputError
from conformal_pce.tables.formats.damage import damage_refused

_MAIN_PARTS = {"workbook.xml": "xlsx", "workbook.bin": "xlsb", "content.xml": "ods"}
_CHUNK = 2**20


def archive_format(data: bytes) -> str:
    """Return xlsx, xlsb, ods or npz. An archive that could pass for two of them is refused."""
    with damage_refused("zip archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = {name.lower().replace("\\", "/").rpartition("/")[2] for name in archive.namelist()}
    if names and all(name.endswith(".npy") for name in names):
        return "npz"
    kinds = [kind for part, kind in _MAIN_PARTS.items() if part in names]
    if len(kinds) != 1:
        raise InputError(
            "unsupported_format",
            "The file is a zip archive, but no workbook or npz file. Unpack it and send one table.",
        )
    return kinds[0]


def unpack(data: bytes, limits: Limits) -> Iterator[tuple[str, bytes]]:
    """Yield the name and content of each member, unless they are too large together."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        limits.check("unpacked_bytes", sum(member.file_size for member in members), "bytes once unpacked")
        for member in members:
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("a compression that these formats do not use")
            # Reading stops at the declared size, where a false one fails the checksum.
            with archive.open(member) as stream:
                yield member.filename, b"".join(iter(lambda: stream.read(_CHUNK), b""))
