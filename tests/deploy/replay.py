"""Carries out the Dockerfile in a folder that stands for the image's root, with no Docker engine."""

import json
import os
import re
import shlex
import shutil
import subprocess

from tests.databases import unavailable
from tests.deploy import recipes
from tests.servers import Process

# The image's own folders. Everything else, such as the shell, is the host's.
_IMAGE_PATH = re.compile(r"(?<![\w./])/(?:opt|usr/src|var/lib)/")
_DESCRIPTIVE = ("EXPOSE", "HEALTHCHECK", "ENTRYPOINT", "CMD")


class Image:
    def __init__(self, root):
        if os.geteuid() != 0:
            unavailable("the replay needs root, to build as Docker does and then drop to the image's user")
        self.root, self.workdir, self.user, self.env = root, root, "0:0", {}
        for keyword, argument in recipes.instructions():
            if keyword not in _DESCRIPTIVE:
                # An instruction that is not replayed must fail here, rather than go untested.
                getattr(self, f"_{keyword.lower()}")(_IMAGE_PATH.sub(rf"{root}\g<0>", argument))

    def start(self, service, folder):
        """Start a compose service's command, on a free loopback port in place of the published one."""
        command = json.loads(recipes.instruction("ENTRYPOINT"))
        command += service.get("command") or json.loads(recipes.instruction("CMD"))
        on_loopback = {"0.0.0.0": "127.0.0.1", recipes.instruction("EXPOSE"): "0"}
        arguments = [on_loopback.get(word, word) for word in command]
        return Process(folder, *arguments, program=self._enter(service["environment"]))

    def is_healthy(self, port):
        command = json.loads(recipes.instruction("HEALTHCHECK").partition("CMD")[2])
        command = [word.replace(recipes.instruction("EXPOSE"), str(port)) for word in command]
        status = subprocess.run([*self._enter({}), *command], timeout=60, check=False).returncode
        assert status in (0, 1), "Docker reserves every other exit code"
        return status == 0

    def _enter(self, environment):
        """A prefix that runs a command as the image's user, in its folder, with only its variables."""
        user, group = self.user.split(":")
        variables = [f"{name}={value}" for name, value in (self.env | environment).items()]
        drop = ["setpriv", f"--reuid={user}", f"--regid={group}", "--clear-groups"]
        return [*drop, "env", "--ignore-environment", f"--chdir={self.workdir}", *variables]

    def _from(self, image):
        """The system's Python of the same version stands in. The image's user can read it."""
        name = "python" + re.match(r"python:(\d+\.\d+)", image)[1]
        if not (python := shutil.which(name, path=os.defpath)):
            unavailable(f"the replay needs the system's {name}")
        (self.root / "bin").mkdir()
        (self.root / "bin" / "python").symlink_to(python)
        self.env["PATH"] = f"{self.root / 'bin'}:{os.defpath}"

    def _workdir(self, path):
        self.workdir = self.workdir / path
        self.workdir.relative_to(self.root)
        self.workdir.mkdir(parents=True, exist_ok=True)

    def _copy(self, argument):
        *sources, target = shlex.split(argument)
        for source in (recipes.CHECKOUT / name for name in sources):
            assert recipes.in_build_context(source), f".dockerignore hides {source.name}"
            if source.is_dir():
                shutil.copytree(source, self.workdir / target, ignore=_ignored)
            else:
                shutil.copy(source, self.workdir / target)

    def _run(self, command):
        assert self.user == "0:0", "the replay runs build steps as root only"
        # The host's variables stay, because they tell pip where its packages are.
        subprocess.run(command, shell=True, cwd=self.workdir, env=os.environ | self.env, check=True)

    def _env(self, argument):
        for name, _, value in (word.partition("=") for word in shlex.split(argument)):
            self.env[name] = re.sub(r"\$(\w+)", lambda match: self.env[match[1]], value)

    def _user(self, user):
        self.user = user


def _ignored(folder, names):
    return [name for name in names if not recipes.in_build_context(recipes.CHECKOUT / folder / name)]
