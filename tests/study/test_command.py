import csv
import sys

import numpy as np
import pytest
from matplotlib.image import imread

from conformal_pce.cli import main
from conformal_pce.study.functions import OTL


@pytest.fixture
def study(tmp_path, monkeypatch, capsys):
    """Run the command in an empty folder. Return its exit code or message, and what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["cpce", "study", "--seeds", "3", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, capsys.readouterr()

    return run


@pytest.fixture
def no_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)


@pytest.fixture
def runs(tmp_path):
    """160 runs as a German spreadsheet saves them, then a duplicate and a failed run."""
    rows = np.column_stack(OTL.sample(160, np.random.default_rng(0))).tolist()
    lines = [";".join(map(str, row)).replace(".", ",") for row in [*rows, rows[0], [*rows[1][:6], "NaN"]]]
    (tmp_path / "runs.csv").write_text("\n".join([r"a;b;c;d;e;f;$\cost$ [/bold] net", *lines]))
    return "runs.csv"


def read(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_the_table_the_files_and_the_plots_tell_of_the_same_trials(study, tmp_path):
    code, printed = study("meromorphic", "--test-points", "200")
    folder = tmp_path / "study-results"
    summary, every = read(folder / "meromorphic-summary.csv"), read(folder / "meromorphic-trials.csv")
    assert (code, len(summary), len(every)) == (0, 16, 48)
    assert "3/3" in printed.err
    for line, start in zip(summary, range(0, 48, 3), strict=True):
        coverage = np.mean([float(trial["coverage"]) for trial in every[start : start + 3]])
        assert float(line["coverage"]) == pytest.approx(coverage)
        assert f"{coverage:.3f}" in printed.out
    for plot in ("parity", "boxes"):
        assert imread(folder / f"meromorphic-{plot}.png").std() > 0.05


def test_a_users_table_is_read_as_the_service_reads_it(study, runs, tmp_path):
    code, printed = study("--table", runs, "--notes")
    summary = read(tmp_path / "study-results" / "table-summary.csv")
    assert code == 0
    assert "Left out line 163" in printed.err
    assert "copies of earlier runs: line 162" in printed.err
    assert r"$\cost$ [/bold] net" in printed.out
    assert {(line["degree"], line["rows"]) for line in summary} == {
        (degree, str(rows)) for degree in "12" for rows in range(40, 81, 8)
    }
    assert {(line["significance"], line["clipped"]) for line in summary} == {("0.05", "0"), ("0.01", "1")}


@pytest.mark.usefixtures("no_matplotlib")
def test_columns_degrees_and_sizes_can_be_chosen(study, runs, tmp_path):
    _, printed = study("--table", runs, "--output", "a", "--ignore", "7", "--degree", "1", "--rows", "120")
    summary = read(tmp_path / "study-results" / "table-summary.csv")
    assert printed.out.split()[0] == "a"
    assert {(line["degree"], line["rows"]) for line in summary} == {("1", "120")}


@pytest.mark.usefixtures("no_matplotlib")
def test_a_table_may_have_levels_and_missing_results(study, tmp_path):
    rng, lines = np.random.default_rng(0), ["width,metal,out:sag,out:mass"]
    for row, (width, noise) in enumerate(rng.random((300, 2))):
        metal = rng.choice(["tin", "iron", "steel"])
        lines.append(f"{width},{metal},{width + len(metal) + noise / 10 if row % 3 else ''},{2 * width}")
    (tmp_path / "parts.csv").write_text("\n".join(lines))
    code, _ = study("--table", "parts.csv", "--rows", "100")
    assert code == 0
    for line in read(tmp_path / "study-results" / "table-summary.csv"):
        assert float(line["coverage"]) > 0.85
        assert float(line["width"]) < 0.2


@pytest.mark.usefixtures("no_matplotlib")
def test_without_matplotlib_it_says_how_to_get_plots_and_still_gives_results(study, tmp_path):
    code, printed = study("meromorphic", "--test-points", "10")
    assert code == 0
    assert "pip install matplotlib" in printed.err
    assert [path.suffix for path in (tmp_path / "study-results").iterdir()] == [".csv", ".csv"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("pistons", "no experiment 'pistons'. Choose from meromorphic"),
        ("otl --degree 2", "need --table"),
        ("otl --table runs.csv", "Leave out experiment names"),
        ("otl --folder runs.csv", "Cannot write to runs.csv"),
        ("--table missing.csv", "Cannot read 'missing.csv'"),
        ("--table runs.csv --output stress", "'stress'"),
        ("--table runs.csv --rows 160", "leaves none of the table's 160 usable runs"),
        ("--table runs.csv --rows 5", "too few for 6 inputs"),
        ("--table runs.csv --degree 4", "At --degree 4 --rows 40: Degree 4 in 6 inputs has 210 terms"),
    ],
)
@pytest.mark.usefixtures("runs")
def test_a_bad_request_names_its_cause_and_writes_nothing(study, tmp_path, arguments, cause):
    message, _ = study(*arguments.split())
    assert cause in message
    assert not list(tmp_path.glob("study-results/*"))
