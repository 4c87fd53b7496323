"""The pinned runtime packages install with no compiler, on the oldest and the newest Python."""

import subprocess
import sys
import tomllib

import pytest
from packaging.requirements import Requirement

from tests.deploy.recipes import CHECKOUT, pins_for

pytestmark = pytest.mark.replay

PLATFORMS = {
    "linux": ["manylinux2014_x86_64", *(f"manylinux_2_{glibc}_x86_64" for glibc in range(17, 40))],
    "win32": ["win_amd64"],
    "darwin": ["macosx_14_0_arm64"],
}


@pytest.mark.parametrize("system", PLATFORMS)
@pytest.mark.parametrize("python", ["3.11", "3.15"])
def test_every_pin_has_a_wheel(python, system, tmp_path):
    # pip would judge the markers by the Python that runs it.
    (tmp_path / "pins.txt").write_text("\n".join(pins_for(python)))
    listed = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]["dependencies"]
    wanted = [
        text.partition(";")[0]
        for text in listed
        if not (marker := Requirement(text).marker) or marker.evaluate({"sys_platform": system})
    ]
    command = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--dry-run",
        "--ignore-installed",
        "--target",
        "unused",
    ]
    command += ["--only-binary", ":all:", "--python-version", python, "--constraint", "pins.txt"]
    command += [f"--platform={platform}" for platform in PLATFORMS[system]]
    done = subprocess.run([*command, *wanted], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
