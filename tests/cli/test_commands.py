"""The `cpce` commands against a real server."""

import csv
import io
import json
import os
import pty
import shlex
import subprocess
import sys
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from conformal_pce.cli import main
from tests.analysis.models import part
from tests.calls import predict, runs, train, unique_name
from tests.servers import CPCE, environment

EXAMPLES = Path(__file__).parents[2] / "examples"
A, B = np.random.default_rng(0).uniform(1, 2, (2, 60)).round(4)


def table(rows, seed=0, shift=0.0):
    body = runs(rows, seed)
    return "a,b,y\n" + "".join(
        f"{a},{b},{y + shift}\n" for (a, b), y in zip(body["x"], body["y"], strict=True)
    )


@pytest.fixture
def program(server):
    """The installed program, for what only a process of its own can show."""

    def run(*arguments, stdin="", code=0):
        done = subprocess.run(
            [CPCE, *arguments], input=stdin, env=environment(url=server.url), capture_output=True, text=True
        )
        assert done.returncode == code, done.stderr
        return done

    return run


@pytest.fixture
def cpce(server, monkeypatch, capfd):
    """The same entry point in this process, which saves a second of imports on each call."""
    monkeypatch.setenv("CPCE_URL", server.url)
    monkeypatch.delenv("CPCE_API_KEY", raising=False)
    monkeypatch.setattr(sys, "excepthook", sys.excepthook)  # Typer replaces it.

    def run(*arguments, stdin="", code=0):
        monkeypatch.setattr(sys, "argv", ["cpce", *map(str, arguments)])
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
        with pytest.raises(SystemExit) as ended:
            main()
        (out, err), status = capfd.readouterr(), ended.value.code
        if isinstance(status, str):
            err, status = f"{err}{status}\n", 1
        assert status == code, err
        return SimpleNamespace(stdout=out, stderr=err)

    return run


@pytest.fixture(scope="module")
def name(http):
    return train(http, runs(60, name=unique_name()) | {"inputs": ["a", "b"]})["name"]


def on_a_terminal(server, *arguments, typed=b""):
    ours, theirs = pty.openpty()
    settings = environment(url=server.url) | {"TERM": "xterm", "NO_COLOR": "1"}
    with subprocess.Popen([CPCE, *arguments], stdin=theirs, stdout=theirs, stderr=theirs, env=settings):
        os.close(theirs)
        os.write(ours, typed)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    return shown.decode()


def test_an_alias_is_set_shown_and_removed(cpce, http):
    name = unique_name()
    first, _ = (train(http, runs(name=name)) for _ in range(2))
    assert first["id"] in cpce("alias", f"{name}@1", "production").stdout
    assert f"Also {name}@production" in cpce("show", f"{name}@production").stdout
    assert "production" in cpce("list", name).stdout
    assert first["id"] in cpce("list", f"{name}@production").stdout
    assert "Move or remove" in cpce("delete", f"{name}@1", code=1).stderr
    assert first["id"] in cpce("alias", name, "production", "--remove").stdout
    assert "`cpce list`" in cpce("show", f"{name}@production", code=1).stderr
    cpce("delete", f"{name}@1")


def test_help_lists_the_commands_without_the_numerical_stack():
    script = (
        "import atexit, sys, conformal_pce.cli as c; atexit.register(lambda: print(*sys.modules)); c.main()"
    )
    words = set(
        subprocess.run(
            [sys.executable, "-c", script, "--help"], capture_output=True, text=True
        ).stdout.split()
    )
    assert {"train", "predict", "list", "show", "validate", "suggest", "export", "delete", "study"} <= words
    assert not {"numpy", "scipy", "httpx", "sqlalchemy", "fastapi"} & words


def test_a_pipe_gets_the_servers_numbers_and_warnings_stay_out_of_it(program, cpce, http, name):
    done = program("predict", name, "-", "-s", "0.1", stdin="b;a\n1,5;1,2\n1,5;9\n")
    heading, *lines = done.stdout.splitlines()
    expected = predict(http, name, [[1.2, 1.5], [9, 1.5]], significance=0.1)
    assert heading == "y_prediction,y_lower,y_upper,extrapolated"
    parts = [expected[part] for part in ("prediction", "lower", "upper")]
    assert np.loadtxt(lines, delimiter=",").T.tolist() == [*parts, [0, 1]]
    assert done.stderr.startswith("warning: In line 3")
    assert (
        json.loads(cpce("predict", name, "-", "-s", "0.1", "--json", stdin="1.2,1.5\n9,1.5").stdout)["upper"]
        == parts[2]
    )


@pytest.mark.parametrize(
    ("rows", "shift", "code", "verdict"),
    [(200, 0, 0, "PASS"), (200, 1, 3, "FAIL"), (3, 0, 4, "INCONCLUSIVE")],
)
def test_the_exit_code_is_the_verdict(cpce, name, rows, shift, code, verdict):
    assert f"{verdict}: " in cpce("validate", name, "-", stdin=table(rows, 1, shift), code=code).stdout


def test_the_design_loop_runs_from_files(cpce, tmp_path):
    def simulated(text):
        heading, *lines = text.splitlines()
        return "\n".join([f"{heading},cost", *(f"{line},{float(line.split(',')[0]) ** 2}" for line in lines)])

    marginals, name = str(EXAMPLES / "heat_sink.json"), unique_name()
    cpce("design", marginals, "-n", "30", "--seed", "1", "-o", tmp_path / "design.csv")
    first = simulated((tmp_path / "design.csv").read_text())
    trained = cpce("train", "-", "--name", name, "--inputs", marginals, "--degree", "1", stdin=first).stdout
    assert "uniform: lower 50, upper 200" in trained
    assert "inferred" not in trained
    added = cpce("add-runs", name, "-", stdin=simulated(cpce("suggest", name, "-n", "4").stdout))
    assert added.stdout.startswith(f"{name}@2")
    assert "no coverage is guaranteed" in added.stderr
    assert "P(above 9000)" in cpce("propagate", name, "--threshold", "cost=9000", "--samples", "500").stdout
    cpce("delete", name)
    assert [found["rows"] for found in json.loads(cpce("list", name, "--json").stdout)] == [30]


def test_an_export_pipes_into_an_import(cpce, name, tmp_path):
    copy = cpce("import", "-", "--name", unique_name(), "--json", stdin=cpce("export", name).stdout)
    assert json.loads(copy.stdout)["rows"] == 60
    cpce("export", name, "-o", tmp_path / "model.c", "--prefix", "bracket", "-s", "0.1")
    assert "bracket_" in (tmp_path / "model.c").read_text()


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (("show", "no such model"), "was not found"),
        (("train", "no such file.csv"), "Cannot read"),
        (("train", "-"), "no data"),
        (("propagate", "any", "--threshold", "high"), "OUTPUT=NUMBER"),
    ],
)
def test_an_error_is_one_line_and_exit_code_1(cpce, arguments, reason):
    done = cpce(*arguments, code=1)
    assert (done.stdout, done.stderr.count("\n")) == ("", 1)
    assert reason in done.stderr


def test_the_program_reports_an_error_without_a_traceback(program):
    done = program("show", "no such model", code=1)
    assert (done.stdout, done.stderr.count("\n"), done.stderr[:6]) == ("", 1, "cpce: ")


def test_the_version_is_the_installed_one(cpce):
    assert cpce("--version").stdout == f"cpce {version('conformal-pce')}\n"


def test_a_file_gets_the_format_of_its_ending(cpce, http, name, tmp_path):
    for file in ("at.JSON", "at.csv"):
        cpce("predict", name, "-", "-o", tmp_path / file, stdin="1.2,1.5\n9,1.5")
    served = http.post(
        f"/surrogates/{name}/predict", json={"x": [[1.2, 1.5], [9, 1.5]]}, headers={"Accept": "text/csv"}
    )
    assert (tmp_path / "at.csv").read_bytes() == served.content
    assert json.loads((tmp_path / "at.JSON").read_text())["extrapolated"] == [1]
    cpce("suggest", name, "-n", "2", "-o", tmp_path / "next.json")
    assert len(json.loads((tmp_path / "next.json").read_text())["x"]) == 2


@pytest.mark.parametrize(
    ("arguments", "file", "reason"),
    [
        (("predict", "any", "-"), "out.xlsx", ".csv, .txt, .json"),
        (("predict", "any", "-", "--json"), "out.csv", "ask for json"),
        (("suggest", "any"), "out.npy", "Cannot write a .npy"),
        (("design", "-", "-n", "3"), "out.xlsx", "Cannot write a .xlsx"),
        (("export", "any"), "m.f90", ".json, .py, .c"),
        (("export", "any", "--format", "c"), "m.py", "means python"),
    ],
)
def test_an_ending_that_would_mislead_is_refused(cpce, tmp_path, arguments, file, reason):
    assert reason in cpce(*arguments, "-o", tmp_path / file, code=1).stderr
    assert not (tmp_path / file).exists()


def test_a_result_that_cannot_be_written_is_an_error(cpce, name, tmp_path):
    assert "Cannot write" in cpce("suggest", name, "-o", tmp_path, code=1).stderr


def test_a_terminal_gets_users_text_as_text(server, http):
    names = ["[bold]a[/bold] :smile:", "b\x1b]0;title\x07\x9b"]
    made = train(http, runs(outputs=["\x1b[2Jy"], name=f"[red]{unique_name()}") | {"inputs": names})
    for command in ("show", "suggest"):
        shown = on_a_terminal(server, command, made["name"])
        assert "[bold]a[/bold] :smile:" in shown
        assert r"b\x1b]0;title\x07\x9b" in shown
        assert not {"\x07", "\x9b"} & set(shown)
        assert "\x1b[2J" not in shown


def test_a_terminal_shows_progress_and_asks_before_deleting(server, http, tmp_path):
    (tmp_path / "runs.csv").write_text(table(30))
    name = unique_name()
    assert "100%" in on_a_terminal(server, "train", tmp_path / "runs.csv", "--name", name, "--degree", "1")
    assert "Nothing was deleted" in on_a_terminal(server, "delete", name, typed=b"n\n")
    assert http.get(f"/surrogates/{name}").status_code == 200


def test_a_study_in_two_files_goes_in_by_pattern_and_comes_back_with_its_columns(cpce, tmp_path):
    sizes, name = np.linspace(1, 2, 30), unique_name()
    (x := tmp_path / "x.csv").write_text(
        "run,lid,size [m]\n" + "".join(f"{m},{m % 2 == 0},{v}\n" for m, v in enumerate(sizes))
    )
    (y := tmp_path / "y.csv").write_text(
        "s1,s2\n" + "".join(f"{v + m % 2},{v if m else -3}\n" for m, v in enumerate(sizes))
    )
    options = ("--input", "2-3", "--output", "s?", "--failed-value", "-3", "--degree", "1")
    assert "categorical: 'False', 'True'" in cpce("train", x, "--results", y, "--name", name, *options).stdout
    assert cpce("data", name).stdout.splitlines()[:2] == ["lid,size [m],s1,s2", "true,1.0,1.0,"]
    assert cpce("predict", name, x, "--with-query").stdout.startswith("run,lid,size [m],s1_prediction")
    assert cpce("suggest", name, "--units").stdout.startswith("lid,size [m]\n")


@pytest.fixture(scope="module")
def bracket(http):
    return http.post("/surrogates/import", content=part("ols").export()).json()["id"]


def test_flags_and_a_file_make_one_scenario(cpce, bracket, tmp_path):
    (tmp_path / "s.json").write_text('{"limits": {"mass": {"upper": 3}}, "inputs": {"ribs": 1}}')
    flags = ["--input", "width=2+-0.1", "--input", "ribs=2:4", "--input", "material=steel,wood"]
    flags += ["--limit", "sag=:4", "--scenario", tmp_path / "s.json", "--samples", 200]
    found = json.loads(cpce("propagate", bracket, *flags, "--correlation", "width,ribs=0.5", "--json").stdout)
    inputs = {
        "width": {"type": "normal", "mean": 2, "std": 0.1},
        "ribs": {"type": "integer", "lower": 2, "upper": 4},
        "material": {"type": "categorical", "values": ["steel", "wood"]},
    }
    limits = {"mass": {"upper": 3}, "sag": {"upper": 4}}
    expected = part("ols").propagate(inputs=inputs, limits=limits, correlations=[("width", "ribs", 0.5)])
    assert found["failure"]["probability"] == pytest.approx(expected.failure.probability, abs=0.003)
    shown = cpce("propagate", bracket, *flags, "--sensitivity").stdout
    assert all(text in shown for text in ("P(failure)", "first order", "Check points"))


def test_an_optimum_is_a_table_and_an_infeasible_one_an_exit_code(cpce, bracket):
    heading, row = cpce("optimize", bracket, "--minimize", "mass", "--limit", "sag=:3.7").stdout.splitlines()
    found = dict(zip(heading.split(","), row.split(","), strict=True))
    assert (found["material"], found["feasible"], float(found["sag_upper"])) == (
        "wood",
        "true",
        pytest.approx(3.7),
    )
    assert "nearest" in cpce("optimize", bracket, "--minimize", "mass", "--limit", "sag=:0", code=3).stderr
    assert cpce("suggest", bracket, "--minimize", "mass", "-n", 1).stdout.splitlines()[1] == "1.0,1.0,wood"


def test_inference_shows_levels_and_exits_with_3_if_nothing_fits(cpce, bracket):
    assert "wood 100.0%" in cpce("infer", bracket, "--observe", "mass=0.55+-0.01").stdout
    refused = cpce("infer", bracket, "--observe", "mass=9+-0.5", code=3)
    assert (refused.stdout, "Start with 'mass'" in refused.stderr) == (
        "No input explains the measurements.\n",
        True,
    )


def test_statistics_gradients_and_accuracy_are_shown(cpce, name):
    assert cpce("statistics", name).stdout.splitlines()[3].split()[:4] == [
        "output",
        "input",
        "first",
        "order",
    ]
    heading, row = cpce("gradient", name, "-", stdin="a,b\n1.5,1.5\n").stdout.splitlines()
    assert heading == "d(y)/d(a),d(y)/d(b),extrapolated"
    assert float(row.split(",")[0]) == pytest.approx(np.exp(1.5) / 1.5, rel=0.2)
    heading, row = map(str.split, cpce("list", name).stdout.splitlines()[:2])
    assert 0.99 < float(row[heading.index("q2")]) < 1


def test_compare_scores_every_version_on_one_file(cpce):
    name = unique_name()
    for degree in (1, 4):
        cpce("train", "-", "--name", name, "--degree", degree, stdin=table(60))
    _, first, second = map(str.split, cpce("compare", name, "-", stdin=table(50, seed=1)).stdout.splitlines())
    assert (first[1:3], second[1:3]) == ([f"{name}@1", "50"], [f"{name}@2", "50"])
    assert float(first[3]) > 10 * float(second[3])
    reports = json.loads(
        cpce("compare", f"{name}@2", f"{name}@1", "-", "--json", stdin=table(50, seed=1)).stdout
    )
    assert reports[1]["outputs"]["y"]["rmse"] == pytest.approx(float(first[3]), rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("optimize",), "`maximize`"),
        (("optimize", "--minimize", "`inputs`"), "`minimize` names '`inputs`'"),
        (("propagate", "--significance", "0.001"), "Flags: --clip. Remedy: --significance 0.0"),
        (("propagate", "--limit", "sag=3"), "OUTPUT=LOWER:UPPER"),
        (("propagate", "--limit", "sag=1:nan"), "OUTPUT=LOWER:UPPER"),
        (("propagate", "--input", "width=1", "--input", "width=2"), "'width' is given twice"),
        (("propagate", "--input", "width=1,5"), "one number or two"),
        (("propagate", "--input", "ribs=2,000"), "one number or two"),
        (("propagate", "--input", "height=1"), "--input (`inputs`)"),
        (("propagate", "--correlation", "width=0.5"), "A,B=NUMBER"),
        (("infer", "--observe", "sag=3"), "VALUE+-STD"),
        (("infer", "--observe", "sag=3+--1"), "--observe (`observations`)"),
        (("infer",), "--observe (`observations`)"),
    ],
)
def test_messages_name_flags(cpce, bracket, arguments, said):
    assert said in cpce(arguments[0], bracket, *arguments[1:], code=1).stderr


def table_of(**columns):
    content = io.StringIO()
    rows = csv.writer(content)
    rows.writerow(columns)
    rows.writerows(zip(*columns.values(), strict=True))
    return content.getvalue()


def remedy_for(code, done):
    """The flags that follow this warning, as a shell would read them."""
    messages = {warning["code"]: warning["message"] for warning in json.loads(done.stdout)["warnings"]}
    following = done.stderr.partition(messages[code])[2].splitlines()
    line = next(line for line in following if line.startswith("  Remedy: "))
    script = f"printf '%s\\0' {line.partition('Remedy: ')[2]}"
    words = subprocess.check_output(["bash", "-c", script], env={"LC_ALL": "C.UTF-8"}, text=True)
    return words.split("\0")[:-1]


@pytest.mark.parametrize(
    ("code", "columns"),
    [
        ("input_looks_like_result", {"a": A, "b": B, "it's $work, done": A * B, "mass": A + np.sin(9 * B)}),
        ("output_at_limit", {"a": A, "b": B, "cut \u200bdepth": np.maximum(A - B, 0)}),
        ("diverged_runs", {"a": A, "b": B, "mass": np.r_[-777, -777, (A * B)[2:]]}),
        ("input_counts_rows", {"a": A, "my order": np.arange(60) + 1, "b": B, "mass": A * B}),
    ],
)
def test_a_remedy_is_flags_that_a_shell_can_paste(cpce, code, columns):
    command = ("train", "-", "--degree", "2", "--json")
    before = cpce(*command, stdin=table_of(**columns))
    after = cpce(*command, *remedy_for(code, before), stdin=table_of(**columns))
    assert code not in [warning["code"] for warning in json.loads(after.stdout)["warnings"]]


def test_an_errors_remedy_can_be_to_leave_a_flag_out(cpce):
    done = cpce("train", "-", "--solver", "auto", "--degree", "2", stdin=table(30), code=1)
    assert done.stderr.endswith("Remedy: leave out --degree and --q-norm\n")


def test_an_errors_remedy_can_be_to_leave_a_switch_off(cpce, name):
    done = cpce("propagate", name, "--correlation", "a,b=0.5", "--sensitivity", code=1)
    assert done.stderr.endswith("Remedy: leave out --sensitivity\n")


def test_a_refusal_by_the_command_itself_lists_no_flags(cpce):
    done = cpce("predict", "any", "-", "--json", "--with-query", code=1)
    assert done.stderr == "cpce: --with-query is for CSV, not JSON.\n"


def test_the_answer_comes_first_then_the_cautions_then_a_line_for_the_notes(server, name):
    def merged(*flags):
        done = subprocess.run(
            [CPCE, "validate", name, "-", *flags],
            input="a,b,spare,y\n9,1.5,3.3,5\n1.5,1.5,2.1,3\n",
            env=environment(url=server.url) | {"PYTHONUNBUFFERED": ""},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        return done.stdout.splitlines()

    *lines, folded = merged()
    answer = [line for line in lines if not line.startswith("warning: ")]
    cautions = lines[len(answer) :]
    assert answer[-1].startswith("INCONCLUSIVE")
    assert all(line.startswith("warning: ") for line in cautions)
    assert any(line.startswith("warning: In line 2") for line in cautions)
    assert folded == "1 note (columns_ignored). To read it, add --notes."
    note = merged("--notes")[len(lines)]
    assert note.startswith("note: ")
    assert "'spare'" in note


def test_the_notes_of_a_training_are_read_without_training_again(cpce):
    trained = cpce("train", "-", "--degree", "2", stdin=table(30))
    assert trained.stderr.startswith("1 note (output_assumed)")
    _, *command = shlex.split(trained.stderr.partition("run: ")[2])
    shown = cpce(*command)
    assert shown.stdout == trained.stdout
    assert shown.stderr.startswith("note: The last column")
    assert "for `cpce train`: --output" in shown.stderr


@pytest.mark.parametrize(("top", "outputs"), [("", ["y1", "y2"]), ("s1,s2\n", ["s1", "s2"])])
def test_a_file_of_results_gives_all_its_columns_and_not_its_own_name(cpce, tmp_path, top, outputs):
    (y := tmp_path / "y.csv").write_text(top + "".join(f"{n}.25,{n * n}.5\n" for n in range(20)))
    x = "".join(f"{n}.5\n" for n in range(20))
    about = json.loads(cpce("train", "-", "--results", y, "--degree", "1", "--json", stdin=x).stdout)
    assert about["outputs"] == outputs


def test_listing_an_unknown_name_says_so(cpce):
    done = cpce("list", "no-such-name")
    assert not done.stdout and "No surrogate is named 'no-such-name'" in done.stderr
    assert cpce("list", "no-such-name", "--json").stdout == "[]\n"
