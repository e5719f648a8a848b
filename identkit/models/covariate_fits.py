"""What Lewbel's and Yanagi's methods share when there are covariates.

Their own estimators let the rates be logistic in the covariates. Their robust sets, and their estimates where those
estimators do not reach, come from each model's form for an outcome net of the covariates, with constant rates.
"""

from identkit.core.errors import DataError, NotApplicable
from identkit.core.status import Status
from identkit.data.columns import FEW_VALUES
from identkit.findings.problem import Problem
from identkit.findings.study import Study
from identkit.numeric.conditional import ConditionalFit, semiparametric

GIVEN_COVARIATES = "the covariates add to the outcome and to treatment, and change neither the gap nor the rates"
LOGISTIC = "The estimate lets the rates vary with the covariates. The robust set takes them to be constant."


def logistic_fit(study: Study, problem: Problem) -> ConditionalFit | None:
    """Fit with logistic rates; None if the options or the covariates do not allow it, or if it finds no root."""
    covariates = study.sample.covariates
    if covariates is None or covariates.spell_out is None or study.limits or study.design.adjust == "flexible":
        return None
    if any(effect.levels > FEW_VALUES for effect in covariates.effects):
        return None
    try:
        fit = semiparametric(problem.model, study.moments, problem.columns, covariates.spell_out())
    except (DataError, NotApplicable):  # Spelling the covariates out passed the limit on columns.
        return None
    return fit if fit.estimate.status is Status.OK else None
