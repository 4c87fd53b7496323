"""FMUs, validated and run by FMPy."""

import platform
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu

from conformal_pce import Client, Input, Surrogate, cli
from conformal_pce.errors import InputError
from tests.calls import predict, runs, train
from tests.export.models import HOSTILE, queries
from tests.export.test_sources import STRICT, assert_matches_the_service, download, tool

HEADERS = Path(fmpy.__file__).with_name("c-code")
KINDS = ("CoSimulation", "ModelExchange")


class Fmu:
    """A valid FMU, unpacked, with a library that gcc builds from its source unless it has one."""

    def __init__(self, path):
        assert validate_fmu(str(path)) == []
        self.folder = Path(fmpy.extract(path, path.with_suffix("")))
        self.description = fmpy.read_model_description(self.folder)
        self.variables = {own.name: own for own in self.description.modelVariables}
        [source] = (self.folder / "sources").iterdir()
        self.library = self.folder / "binaries" / fmpy.platform / (source.stem + fmpy.sharedLibraryExtension)
        if not self.library.exists():
            self.library.parent.mkdir(parents=True)
            flags = [*STRICT, "-O0", "-shared", "-fPIC", "-DDISABLE_PREFIX", "-I", HEADERS]
            subprocess.run([tool("gcc"), *flags, source, "-o", self.library, "-lm"], check=True)

    def log(self, *logged):
        """Every run needs a logger: FMPy's default calls the last one given, even once that is freed."""
        self.messages.append(logged[-1].decode())

    def named(self, causality):
        return [name for name, own in self.variables.items() if own.causality == causality]

    def simulate(self, values, kind="CoSimulation", **options):
        self.messages, options = [], options | {"stop_time": 1, "output_interval": 0.5, "logger": self.log}
        return fmpy.simulate_fmu(self.folder, fmi_type=kind, start_values=values, **options)

    def predict(self, x, significance):
        """One instance for all points, so that a stale output would show."""
        self.messages, instance = [], fmpy.instantiate_fmu(self.folder, self.description, logger=self.log)
        instance.enterInitializationMode()
        instance.exitInitializationMode()
        *outputs, flag = (self.variables[name].valueReference for name in self.named("output"))
        instance.setReal([self.variables["significance"].valueReference], [significance])
        rows = []
        for step, point in enumerate(x):
            for name, value in zip(self.named("input"), point, strict=True):
                own = self.variables[name]
                kind = int if own.type == "Integer" else float
                getattr(instance, f"set{own.type}")([own.valueReference], [kind(value)])
            instance.doStep(step, 1)
            rows.append([*instance.getReal(outputs), *instance.getBoolean([flag])])
        instance.terminate()
        instance.freeInstance()
        return *np.hsplit(np.array(rows)[:, :-1], 3), np.array(rows)[:, -1]


def exported(surrogate, folder, **options):
    (folder / "model.fmu").write_bytes(surrogate.export("fmu", **options))
    return Fmu(folder / "model.fmu")


def test_the_fmu_of_every_solver_gives_the_services_bounds(http, trained, tmp_path):
    fmu = Fmu(download(http, trained[1]["id"], tmp_path / "model.fmu", format="fmu"))
    x, whole = queries(trained[0]), [fmu.variables[name].type == "Integer" for name in fmu.named("input")]
    assert whole == [
        own["distribution"]["type"] == "integer" and not own["inferred"] for own in trained[1]["inputs"]
    ]
    x[:, whole] = x[:, whole].round()
    assert_matches_the_service(http, trained, {}, fmu.predict, x)
    assert not fmu.simulate({})["extrapolated"].any()


@pytest.fixture(scope="module")
def mixed():
    """A category, an integer, and two outputs of which one lacks results."""
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.uniform(1, 2, 80), rng.integers(3, size=80), rng.integers(1, 7, 80)])
    y = np.sin(x @ [[1, 2], [0.3, 0.2], [0.1, 0.2]])
    y[25:, 1] = np.nan
    inputs = [
        Input("ΔT", {"type": "loguniform", "lower": 1, "upper": 2}, '<"K">'),
        Input("alloy", {"type": "categorical", "values": HOSTILE}),
        Input("fins", {"type": "integer", "lower": 1, "upper": 6}),
    ]
    rows = [[value, HOSTILE[int(level)], fins] for value, level, fins in x.tolist()]
    return Surrogate.fit(rows, y, inputs=inputs, outputs=["stress", "sag"], degree=1)


@pytest.fixture(scope="module")
def mixed_fmu(mixed, tmp_path_factory):
    return exported(mixed, tmp_path_factory.mktemp("fmu"), significance=0.2, joint=True)


@pytest.mark.parametrize("kind", KINDS)
def test_a_simulation_follows_its_inputs_by_name(mixed, mixed_fmu, kind):
    ramp = np.array([(0, 1.5), (1, 2.3)], dtype=[("time", float), ("ΔT", float)])
    for chosen in ({}, {"significance": 0.4}):
        found = mixed_fmu.simulate({"alloy": 2, "fins": 4} | chosen, kind, input=ramp)
        # In co-simulation, an input holds its value through each step.
        seen = [1.5, 1.9 if kind == "CoSimulation" else 2.3]
        expected = mixed.predict(
            [[own, HOSTILE[2], 4] for own in seen], chosen.get("significance", 0.2), joint=True
        )
        for ending, part in (("", "prediction"), ("_lower", "lower"), ("_upper", "upper")):
            ends = [found[name + ending][[0, -1]] for name in mixed.outputs]
            np.testing.assert_allclose(np.transpose(ends), getattr(expected, part), atol=1e-9)
        assert found["extrapolated"][[0, -1]].tolist() == [False, seen[1] > 2]
    assert mixed_fmu.variables["ΔT"].unit == '<"K">'
    assert f"1 = {HOSTILE[1]}," in mixed_fmu.variables["alloy"].description


@pytest.mark.parametrize(
    ("values", "cause"),
    [({"alloy": 3}, "no level"), ({"ΔT": -1}, "not above 0"), ({"significance": 0.001}, "too small")],
)
def test_what_the_service_refuses_stops_the_simulation_with_its_cause(mixed_fmu, values, cause):
    with pytest.raises(FMICallException):
        mixed_fmu.simulate(values)
    assert cause in mixed_fmu.messages[0]


def test_an_fmu_that_could_not_start_is_refused_unless_it_clips(mixed, tmp_path):
    with pytest.raises(InputError) as refused:
        mixed.export("fmu", significance=0.001)
    assert refused.value.code == "too_few_rows"
    assert exported(mixed, tmp_path, significance=0.001, clip=True).simulate({})["stress_upper"].size


def test_bounds_that_cover_less_are_logged_once(mixed_fmu):
    ramp = np.array([(0, 1.2), (1, 1.8)], dtype=[("time", float), ("ΔT", float)])
    mixed_fmu.simulate({"significance": 0.05}, input=ramp)
    assert ["cover less" in message for message in mixed_fmu.messages] == [True]


def test_names_that_clash_or_that_xml_cannot_hold_stay_apart(tmp_path):
    inputs = ["time", "time_", "significance", "a\x01\n", "y_upper", "</x>&amp;${guid}"]
    x = np.random.default_rng(0).random((30, 6))
    surrogate = Surrogate.fit(x, x[:, :2] ** 2, inputs=inputs, outputs=["y", "extrapolated"], degree=1)
    fmu = exported(surrogate, tmp_path)
    assert fmu.named("input") == ["time__", "time_", "significance_", r"a\x01\n", *inputs[4:]]
    assert fmu.named("output")[:3] == ["y_", "extrapolated_", "y__lower"]
    assert fmu.variables["time__"].description == "time"
    np.testing.assert_allclose(fmu.predict(x[:1], 0.05)[2], surrogate.predict(x[:1]).upper)


@pytest.fixture
def cpce_export(server, tmp_path, monkeypatch):
    def run(reference):
        monkeypatch.setenv("CPCE_URL", server.url)
        monkeypatch.setattr(sys, "excepthook", sys.excepthook)  # Typer replaces it.
        monkeypatch.setattr(sys, "argv", ["cpce", "export", reference, "-o", str(tmp_path / "model.fmu")])
        with pytest.raises(SystemExit, match=r"^0$"):
            cli.main()
        return tmp_path / "model.fmu"

    return run


@pytest.mark.slow
def test_the_command_adds_libraries_that_export_the_standards_functions_alone(http, cpce_export):
    reference = train(http, runs())["id"]
    fmu = Fmu(cpce_export(reference))
    wanted = set(re.findall(r"FMI2_Export \w+ +(\w+);", (HEADERS / "fmi2Functions.h").read_text()))
    assert len(wanted) == 44

    def listed(pattern, library, program, *flags):
        path = fmu.folder / "binaries" / library.format(fmu.library.stem)
        return set(re.findall(pattern, subprocess.check_output([tool(program), *flags, path], text=True)))

    assert listed(r" [A-TV-Z] (\w+)", "linux64/{}.so", "llvm-nm", "-D") == wanted
    assert listed(r"Name: (\w+)", "win64/{}.dll", "llvm-readobj", "--coff-exports") == wanted
    for processor in ("x86_64", "arm64"):
        assert (
            listed(r" [A-TV-Z] _([a-z]\w+)", "darwin64/{}.dylib", "llvm-nm", "-g", f"--arch={processor}")
            == wanted
        )
    if fmpy.system != "linux" or platform.machine() == "x86_64":
        expected = predict(http, reference, [[1.5, 1.25]])["upper"]
        assert fmu.simulate({"x1": 1.5, "x2": 1.25})["y_upper"][-1:] == pytest.approx(expected, rel=1e-9)


def test_without_the_extra_the_command_writes_the_source_and_says_so(server, cpce_export, monkeypatch, capfd):
    reference = train(server.http, runs())["id"]
    monkeypatch.setitem(sys.modules, "ziglang", None)
    path = cpce_export(reference)
    assert "`fmu` extra" in capfd.readouterr().err
    assert path.read_bytes() == Client(server.url).get(reference).export("fmu")
    assert [name.split("/")[0] for name in zipfile.ZipFile(path).namelist()] == [
        "modelDescription.xml",
        "sources",
    ]
