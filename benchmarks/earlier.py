"""Time this checkout against an earlier one: ``python -m benchmarks.earlier CHECKOUT [identify | bonferroni]``.

The target for the Bonferroni interval is against commit f97c1b5. Each is timed in a fresh process, by processor
time. The two checkouts take turns, so that both meet the same load.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from subprocess import PIPE, Popen

from benchmarks.timing import Comparison, python

_HERE = Path(__file__).parents[1]
_FROM = """
import pathlib, sys, time, timeit
sys.path.insert(0, sys.argv[1])
import identkit as ik, identkit.api
assert pathlib.Path(ik.__file__).parents[1].samefile(sys.argv[1]), "That is not a checkout of identkit."
"""
_TIMED = """
start = time.process_time()
ik.identify(sys.argv[2])
print(time.process_time() - start)
"""
_BONFERRONI = """
import pandas as pd
from benchmarks.inference import bonferroni
frame = pd.read_csv(sys.argv[2])
for _ in sys.stdin:
    print(min(timeit.repeat(lambda: bonferroni(frame), timer=time.process_time, number=1, repeat=3)), flush=True)
"""
_TURNS = 41


def _in_turns(name: str, checkout: Path) -> tuple[float, float]:
    """Return the least time that a first `identify` takes here, and in the checkout."""
    turns = [[float(python("-c", _FROM + _TIMED, str(root), name)) for root in (_HERE, checkout)] for _ in range(3)]
    ours, earlier = map(min, zip(*turns, strict=True))
    return ours, earlier


def _turn(process: Popen[str]) -> float:
    assert process.stdin is not None and process.stdout is not None
    print(file=process.stdin, flush=True)
    return float(process.stdout.readline())


def _in_short_turns(sample: Path, checkout: Path) -> tuple[float, float]:
    """Return the times of the turn with the median ratio. The load changes faster than a process starts."""
    commands = ([sys.executable, "-c", _FROM + _BONFERRONI, str(root), str(sample)] for root in (_HERE, checkout))
    first, second = (Popen(command, stdin=PIPE, stdout=PIPE, text=True) for command in commands)
    with first, second:
        turns = [(_turn(first), _turn(second)) for _ in range(_TURNS)]
    return sorted(turns, key=lambda times: times[0] / times[1])[_TURNS // 2]


def bonferroni(checkout: Path) -> Iterator[Comparison]:
    """Yield a comparison for each of the two stored samples."""
    for name in ("ds1", "ds2"):
        times = _in_short_turns(_HERE / "tests" / "peer" / f"{name}.csv", checkout)
        yield Comparison(f"the Bonferroni interval on {name}, against {checkout}", *times, at_most=1 / 2.5)


def identify(checkout: Path) -> Iterator[Comparison]:
    """Yield a comparison for each model that the earlier checkout has."""
    for name in python("-c", _FROM + "print(*ik.models.names())", str(checkout)).split():
        yield Comparison(f"identify({name!r}), against {checkout}", *_in_turns(name, checkout), at_most=1)


if __name__ == "__main__":
    parts = {"identify": identify, "bonferroni": bonferroni}
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(parts):
        sys.exit(__doc__)
    for part in sys.argv[2:] or parts:
        for comparison in parts[part](Path(sys.argv[1])):
            print(comparison, flush=True)
