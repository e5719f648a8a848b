"""Draw the README's picture."""

from pathlib import Path

import identkit as ik

report = ik.analyze(ik.datasets.card(), "lwage", "college", "nearc4", auxiliary="nearc2")
report.plot().figure.savefig(Path(__file__).with_name("card.png"), dpi=100, metadata={"Software": None})
