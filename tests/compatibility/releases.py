"""Earlier releases, taken from git's history and run beside this one, with the same dependencies."""

import io
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

# The commit of each release, with the stored format that it writes. Never remove one.
RELEASES = {"8cb1d24": 1, "aa4b6cf": 3}
_CHECKOUT = Path(__file__).parents[2]


class Release:
    """`python` and `cpce` are command lines that run its code."""

    def __init__(self, commit, folder):
        try:
            command = ["git", "archive", "--format=zip", commit, "app", "migrations", "examples"]
            archive = subprocess.run(command, cwd=_CHECKOUT, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            give_up = pytest.fail if os.environ.get("CPCE_TEST_REQUIRE_ALL") else pytest.skip
            give_up(f"This needs git, and a clone whose history has commit {commit}.")
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
        self.format_version = RELEASES[commit]
        self.examples = folder / "examples"
        self._start = (
            f"import os, sys; sys.path.insert(0, {str(folder / 'app')!r}); import conformal_pce; "
            # The processes that it starts for its fits must run its code too.
            "os.environ['PYTHONPATH'] = sys.path[0]; "
            "assert conformal_pce.__file__.startswith(sys.path[0])\n"
        )
        self.cpce = self.python("from conformal_pce.cli import main; main()")

    def python(self, code):
        return sys.executable, "-c", self._start + code
