"""A Parquet file of 100 million rows: time against the engine's own grouped sum, and peak memory."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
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
_MEASURE_DESIGN = """
import json, sys, time, duckdb, identkit as ik
start = time.perf_counter()
report = ik.analyze(sys.argv[1], "y", "T", "z", weights="w", cluster="cluster", **json.loads(sys.argv[2]))
print(time.perf_counter() - start)
assert report.notes[0].startswith("The data were reduced"), report.notes
peak = next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM"))
duckdb.execute("SET enable_progress_bar = false")
start = time.perf_counter()
duckdb.read_parquet(sys.argv[1]).aggregate("z, T, cluster, stratum, sum(w), sum(w * y)").fetchall()
print(time.perf_counter() - start, peak)
"""
CLUSTERS, STRATA = 10_000, 50
DESIGNS = {"strata": {"strata": "stratum"}, "fixed effects": {"covariates": "| stratum"}}


def _block(seed: int) -> pa.Table:
    rows, rng = ik.models.ditraglia.Design().sample(BLOCK, seed), np.random.default_rng([seed, 1])
    cluster, shocks = rng.integers(CLUSTERS, size=BLOCK), np.random.default_rng(0).normal(0, 0.3, CLUSTERS)
    weights = rng.lognormal(0, 0.5, BLOCK)
    return pa.table(rows.assign(y=rows["y"] + shocks[cluster], w=weights, cluster=cluster, stratum=cluster % STRATA))


def _write(path: Path, blocks: int) -> None:
    first = _block(0)
    with pyarrow.parquet.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for seed in range(1, blocks):
            writer.write_table(_block(seed))


def _measure(script: str, *arguments: object) -> list[float]:
    return list(map(float, python("-c", script, *map(str, arguments)).split()))


def run() -> Iterator[Comparison]:
    with tempfile.TemporaryDirectory() as folder:
        _write(path := Path(folder) / "rows.parquet", 5)
        small = _measure(_MEASURE, path)
        _write(path, 50)
        ours, engine, kilobytes = _measure(_MEASURE, path)
        designed = {name: _measure(_MEASURE_DESIGN, path, json.dumps(options)) for name, options in DESIGNS.items()}
    yield Comparison("All methods on 100 million rows, against DuckDB's grouped sum", ours, engine, at_most=5)
    yield Comparison("The same, against 10 million rows", ours, small[0], at_most=12)
    yield Comparison("Its peak memory, against 2 GB", kilobytes / 1e6, 2, at_most=1, unit="GB")
    for name, (ours, engine, kilobytes) in designed.items():
        took = f"{ours:.0f} s, or {ours / engine:.0f} times DuckDB's sums by cluster"
        what = f"Peak memory with weights, {CLUSTERS:,} clusters and {STRATA} {name} ({took}), against 2 GB"
        yield Comparison(what, kilobytes / 1e6, 2, at_most=1, unit="GB")
