"""Ten times the file must take at most twelve times the time and memory.

Run with `python -m benchmarks.reading`. Time is the least processor time of several runs, so that
other work on the machine counts for little. Memory is the peak of a fresh process, above its start.
"""

import io
import multiprocessing
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import orjson
import xlsxwriter

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.limits import Limits
from conformal_pce.tables.formats import read_table
from conformal_pce.tables.options import ReadOptions
from conformal_pce.tables.queries import query_columns
from conformal_pce.tables.writing import write_csv, write_npy
from tests.tables import writers

NAMES = [f"p{index}" for index in range(8)]
MOST_GROWTH = 12.0
REPEATS = 3


def plain_csv(matrix: FloatArray) -> bytes:
    return write_csv(NAMES, list(matrix.T))


def decimal_commas(matrix: FloatArray) -> bytes:
    return plain_csv(matrix).replace(b",", b";").replace(b".", b",")


def labelled_csv(matrix: FloatArray) -> bytes:
    return plain_csv(matrix).replace(b"\n", b",steel\n")


def json_records(matrix: FloatArray) -> bytes:
    return orjson.dumps([dict(zip(NAMES, row, strict=True)) for row in matrix.tolist()])


def xlsx(matrix: FloatArray) -> bytes:
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream) as book:
        sheet = book.add_worksheet()
        for index, row in enumerate([NAMES, *matrix.tolist()]):
            sheet.write_row(index, 0, row)
    return stream.getvalue()


def xlsb(matrix: FloatArray) -> bytes:
    return writers.xlsb([NAMES, *matrix.tolist()])


def xls(matrix: FloatArray) -> bytes:
    return writers.xls([NAMES, *matrix.tolist()])


def ods(matrix: FloatArray) -> bytes:
    return writers.ods([NAMES, *matrix.tolist()])


def parquet(matrix: FloatArray) -> bytes:
    return writers.parquet(dict(zip(NAMES, matrix.T, strict=True)))


def mat(matrix: FloatArray) -> bytes:
    return writers.mat({"X": matrix})


def npz(matrix: FloatArray) -> bytes:
    return writers.npz({"X": matrix})


CASES: list[tuple[Callable[[FloatArray], bytes], int]] = [
    (plain_csv, 1_000_000),
    (decimal_commas, 1_000_000),
    (labelled_csv, 500_000),
    (json_records, 200_000),
    (xlsx, 50_000),
    (xlsb, 50_000),
    (xls, 50_000),
    (ods, 50_000),
    (parquet, 1_000_000),
    (mat, 1_000_000),
    (npz, 1_000_000),
]


def read(data: bytes) -> FloatArray:
    table = read_table(data, ReadOptions(), Limits(), "query_rows")
    return query_columns(table, NAMES, [None] * len(NAMES)).x


def resident_bytes(field: str) -> int:
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return int(status[field].split()[0]) * 1024


def peak_memory(path: Path) -> int:
    """Runs in a process of its own, and counts the file itself."""
    read(write_npy(np.ones((1, len(NAMES)))))
    before = resident_bytes("VmRSS")
    read(path.read_bytes())
    return resident_bytes("VmHWM") - before


def measure(write: Callable[[FloatArray], bytes], rows: int, folder: Path) -> tuple[float, int, int]:
    """Return the seconds, the peak bytes and the size of the file."""
    matrix = np.random.default_rng(0).uniform(-100, 100, (rows, len(NAMES))).round(6)
    data = write(matrix)
    seconds = []
    for _ in range(REPEATS):
        start = time.process_time()
        found = read(data)
        seconds.append(time.process_time() - start)
        np.testing.assert_array_equal(found, matrix)
    path = folder / "table"
    path.write_bytes(data)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return min(seconds), pool.submit(peak_memory, path).result(), len(data)


def main() -> int:
    print(
        f"{'format':<16}{'rows':>10}{'file MB':>9}{'seconds':>9}{'peak MB':>9}{'time x':>8}{'memory x':>10}"
    )
    worst = 0.0
    with TemporaryDirectory() as folder:
        for write, rows in CASES:
            small_seconds, small_peak, _ = measure(write, rows // 10, Path(folder))
            seconds, peak, size = measure(write, rows, Path(folder))
            ratios = seconds / small_seconds, peak / small_peak
            worst = max(worst, *ratios)
            print(
                f"{write.__name__:<16}{rows:>10,}{size / 1e6:>9.0f}{seconds:>9.2f}{peak / 1e6:>9.0f}"
                f"{ratios[0]:>8.1f}{ratios[1]:>10.1f}"
            )
    print(
        f"Largest ratio {worst:.1f}, target {MOST_GROWTH:.0f}: {'met' if worst <= MOST_GROWTH else 'MISSED'}"
    )
    return int(worst > MOST_GROWTH)


if __name__ == "__main__":
    sys.exit(main())
