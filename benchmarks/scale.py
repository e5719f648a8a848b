"""A Parquet file of 100 million rows: time against the engine's own grouped sum, and peak memory."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet

import identkit as ik
from benchmarks.timing import Comparison, python

BLOCK = 2_000_000
_MEASURE = """
import sys, time, duckdb, identkit as ik
ik.analyze(ik.models.ditraglia.Design().sample(1000), "y", "T", "z")  # Imports and derivations.
duckdb.execute("SET enable_progress_bar = false")
for job in [
    lambda: ik.analyze(sys.argv[1], "y", "T", "z"),
    lambda: duckdb.read_parquet(sys.argv[1]).aggregate("z, T, sum(y)").fetchall(),
]:
    times = []
    for _ in range(2):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    print(min(times))
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def _measure(folder: str, blocks: int) -> list[float]:
    path = Path(folder) / "rows.parquet"
    tables = (pa.table(ik.models.ditraglia.Design().sample(BLOCK, seed)) for seed in range(blocks))
    first = next(tables)
    with pyarrow.parquet.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)
    return list(map(float, python("-c", _MEASURE, str(path)).split()))


def run() -> Iterator[Comparison]:
    with tempfile.TemporaryDirectory() as folder:
        small, (ours, engine, kilobytes) = _measure(folder, 5), _measure(folder, 50)
    yield Comparison("All methods on 100 million rows, against DuckDB's grouped sum", ours, engine, at_most=5)
    yield Comparison("The same, against 10 million rows", ours, small[0], at_most=12)
    yield Comparison("Its peak memory, against 2 GB", kilobytes / 1e6, 2, at_most=1, unit="GB")
