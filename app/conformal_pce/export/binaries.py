"""Compiles a source FMU for Linux, Windows and macOS. Only the command line does so, never the server."""

import io
import re
import struct
import subprocess
import sys
import tempfile
import zipfile
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path

from conformal_pce.errors import Error
from conformal_pce.export.fmu import add

# Zig's targets, by the folder and the ending that FMI 2.0 gives them. Old systems are named, since a library
# loads only on the one that it was built for and on later ones.
_TARGETS = {
    ("linux64", "so"): ("x86_64-linux-gnu.2.17",),
    ("win64", "dll"): ("x86_64-windows-gnu",),
    ("darwin64", "dylib"): ("x86_64-macos.11.0", "aarch64-macos.11.0"),
}
# Fused multiply-adds would make ARM round differently.
_C_FLAGS = ("-ffp-contract=off", "-fvisibility=hidden", "-DDISABLE_PREFIX")
_PAGE_BITS = 14


def can_compile() -> bool:
    """Whether the extra `fmu` is installed: Zig as the C compiler, and FMPy for the FMI headers."""
    return all(map(find_spec, ("ziglang", "fmpy")))


def with_binaries(fmu: bytes) -> bytes:
    """Return a source FMU with a library for each platform added."""
    packed = io.BytesIO(fmu)
    with zipfile.ZipFile(packed, "a") as archive, tempfile.TemporaryDirectory(prefix="cpce-") as folder:
        source_entry = re.search(r"^sources/(\w+)\.c$", "\n".join(archive.namelist()), re.M | re.A)
        if not source_entry:
            raise Error("invalid_reply", "The server sent no source FMU. Check the URL, and any proxy.")
        source = Path(archive.extract(source_entry[0], folder))
        for (platform, ending), targets in _TARGETS.items():
            library = source.with_suffix(f".{ending}")
            builds = [_compile(source, library, target) for target in targets]
            content = _universal(builds) if len(builds) > 1 else builds[0]
            add(archive, f"binaries/{platform}/{library.name}", content)
    return packed.getvalue()


def _compile(source: Path, library: Path, target: str) -> bytes:
    runtime = ["-lc", "-fno-compiler-rt"]
    if "windows" in target:
        # With -lc, Zig would spend minutes on building MinGW's runtime. Windows' own is enough.
        runtime = ["-fno-entry", "-isystem", str(files("ziglang") / "lib/libc/include/any-windows-any")]
        runtime += [f"-lapi-ms-win-crt-{part}-l1-1-0" for part in ("heap", "math", "string")]
    command = [sys.executable, "-m", "ziglang", "build-lib", "-dynamic", "-OReleaseFast", "-fstrip"]
    command += ["-target", target, *runtime, "-I", str(files("fmpy") / "c-code"), "-cflags", *_C_FLAGS, "--"]
    command += [source.name, f"-femit-bin={library.name}"]
    compiler = subprocess.run(command, cwd=source.parent, capture_output=True, check=False)
    if compiler.returncode:
        reason = compiler.stderr.decode(errors="replace").strip()[-500:]
        raise Error("compilation_failed", f"Zig could not compile the FMU for {target}: {reason}")
    return library.read_bytes()


def _universal(libraries: list[bytes]) -> bytes:
    """Join Mach-O files as `lipo` would, since FMI 2.0 has one folder for all Macs. See <mach-o/fat.h>."""
    page = 2**_PAGE_BITS
    head = struct.pack(">II", 0xCAFEBABE, len(libraries))
    body = b""
    for library in libraries:
        body += bytes(-len(body) % page)
        processor, subtype = struct.unpack_from("<II", library, 4)
        head += struct.pack(">5I", processor, subtype, page + len(body), len(library), _PAGE_BITS)
        body += library
    return head.ljust(page, b"\0") + body
