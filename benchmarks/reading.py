"""Time and peak memory of reading a file, against one ten times as long, and beside pandas.

Run with ``python -m benchmarks.reading``. Each figure comes from a process of its own: the time is
the CPU time of the read, without imports, and the memory is the peak of the whole process.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

FS = 250
MINUTE = np.round(900 * np.sin(np.arange(60 * FS) / 9) + 300 * np.sin(np.arange(60 * FS) / 2.3))


def write_text(folder: Path, minutes: int) -> Path:
    path = folder / "ecg.csv"
    with path.open("w") as file:
        file.write("time,ecg (mV)\n")
        for minute in range(minutes):
            rows = enumerate(MINUTE.tolist(), minute * len(MINUTE))
            file.writelines(f"{index / FS:.3f},{value / 1000:.3f}\n" for index, value in rows)
    return path


def write_wfdb(folder: Path, minutes: int) -> Path:
    signals = "".join(f"ecg.dat 16 1000/mV 16 0 0 0 0 {lead}\n" for lead in ("II", "V5"))
    (folder / "ecg.hea").write_text(f"ecg 2 {FS} {minutes * len(MINUTE)}\n{signals}")
    with (folder / "ecg.dat").open("wb") as file:
        file.writelines([MINUTE.repeat(2).astype("<i2").tobytes()] * minutes)
    return folder / "ecg"


def with_ecgflow():
    import wfdb  # noqa: F401  (so that every row has the same imports in its memory)

    from ecgflow.core.context import Context
    from ecgflow.core.messages import Signal
    from ecgflow.nodes.sources.files import ReadFile

    return lambda path: sum(
        len(block)
        for block in ReadFile(path=path).read(Context("ecg"))
        if isinstance(block, Signal)
    )


def with_pandas():
    import pandas as pd

    return lambda path: len(pd.read_csv(path))


def with_wfdb():
    import wfdb

    return lambda path: wfdb.rdrecord(str(path), channels=[0]).sig_len


def measure(reader, path: Path) -> tuple[int, float, float]:
    """Samples read, CPU seconds and peak megabytes."""
    read = reader()
    began = time.process_time()
    count = read(path)
    seconds = time.process_time() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return count, seconds, peak / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=144, help="length of the shorter file")
    minutes = parser.parse_args().minutes
    cases = {
        ("CSV", write_text): {"`read_file`": with_ecgflow, "`pandas.read_csv`": with_pandas},
        ("WFDB", write_wfdb): {"`read_file`": with_ecgflow, "`wfdb.rdrecord`": with_wfdb},
    }
    short, long = f"{minutes / 60:g} h", f"{minutes / 6:g} h"
    print(f"| File | Reader | Time, {short} | Time, {long} | Memory, {short} | Memory, {long} |")
    print("|---|---|---|---|---|---|")
    spawn = multiprocessing.get_context("spawn")
    for (kind, write), readers in cases.items():
        results = {name: [] for name in readers}
        for length in (minutes, 10 * minutes):
            with tempfile.TemporaryDirectory() as folder:
                path = write(Path(folder), length)
                for name, reader in readers.items():
                    with ProcessPoolExecutor(1, spawn) as pool:
                        count, *figures = pool.submit(measure, reader, path).result()
                    assert count == length * len(MINUTE)
                    results[name].append(figures)
        for name, ((t1, m1), (t10, m10)) in results.items():
            print(f"| {kind} | {name} | {t1:.2f} s | {t10:.2f} s | {m1:.0f} MB | {m10:.0f} MB |")


if __name__ == "__main__":
    main()
