"""Reads the real Dockerfile, .dockerignore and compose file."""

import re
from pathlib import Path, PurePosixPath

import yaml
from packaging.markers import Marker

CHECKOUT = Path(__file__).parents[2]


def instructions():
    """The Dockerfile as (keyword, argument) pairs."""
    text = re.sub(r"(?m)^\s*#.*\n", "", (CHECKOUT / "Dockerfile").read_text()).replace("\\\n", " ")
    return [tuple(line.split(maxsplit=1)) for line in text.splitlines() if line.strip()]


def instruction(keyword):
    """The argument of the last instruction of a kind."""
    return dict(instructions())[keyword]


def in_build_context(path):
    """As in Docker, the last pattern that matches a path or one of its parents decides."""
    relative, kept = PurePosixPath(path.relative_to(CHECKOUT)), True
    for line in (CHECKOUT / ".dockerignore").read_text().split():
        pattern = line.removeprefix("!")
        parts = relative.parts if pattern.startswith("**/") else relative.parts[:1]
        name = pattern.removeprefix("**/")
        if "/" in name:
            raise NotImplementedError(f"the replay does not know the pattern {line}")
        if any(PurePosixPath(part).match(name) for part in parts):
            kept = line.startswith("!")
    return kept


def compose(**variables):
    """The compose file, for a user who has set just these variables."""

    def substitute(node):
        if isinstance(node, dict):
            return {key: substitute(value) for key, value in node.items()}
        if isinstance(node, list):
            return [substitute(item) for item in node]
        if isinstance(node, str):
            return re.sub(r"\$\{(\w+):-([^}]*)\}", lambda m: variables.get(m[1]) or m[2], node)
        return node

    return substitute(yaml.safe_load((CHECKOUT / "docker-compose.yml").read_text()))


def pins_for(python):
    """The lines of constraints.txt that hold for a version of Python, without their markers."""
    lines = [line.partition(";") for line in (CHECKOUT / "constraints.txt").read_text().splitlines()]
    return [
        pin
        for pin, _, marker in lines
        if pin[0] != "#" and (not marker or Marker(marker).evaluate({"python_version": python}))
    ]
