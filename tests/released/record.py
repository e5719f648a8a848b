"""Write numbers.json and checkpoints/ from the identkit that is imported. See README.md before running it."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import identkit as ik
from tests.released import cases, studies


def record(folder):
    lines = [f"{json.dumps(name)}:{json.dumps(cases.numbers(name), separators=(',', ':'))}" for name in cases.CASES]
    (folder / "numbers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
    checkpoints = folder / "checkpoints"
    shutil.rmtree(checkpoints, ignore_errors=True)
    for kind in studies.STATISTICS:
        studies.simulate(kind, 25, checkpoint=checkpoints / f"simulate-{kind}")
    words = [sys.executable, "-m", "identkit", *studies.REPLICATE, "--checkpoint", checkpoints / "replicate"]
    subprocess.run(words, check=True, cwd=Path(ik.__file__).parents[1], stdout=subprocess.DEVNULL)


if __name__ == "__main__":
    print("Recording from", ik.__file__)
    record(Path(__file__).resolve().parent)
