"""The studies whose checkpoints are stored. Those identify this code, so an edit here needs a new recording."""

from functools import partial

import identkit as ik

DRAWN = []
"""One item for each sample that a statistic has seen."""

REPLICATE = ("replicate", "ditraglia-7", "--replications", "2", "--jobs", "1")


def mean(sample, column="y"):
    DRAWN.append(column)
    return {"mean": sample[column].mean(), "treated": sample["T"].sum(), "column": column}


class Mean:
    def __init__(self, column):
        self.column = column

    def __call__(self, sample):
        return mean(sample, self.column)


STATISTICS = {"object": Mean("y"), "function": mean, "partial": partial(mean, column="T")}


def simulate(kind, replications, rng=7, **options):
    design = ik.models.ditraglia.Design(beta=0.3, alpha0=0.05)
    return ik.simulate(design, STATISTICS[kind], n=40, replications=replications, rng=rng, **options)
