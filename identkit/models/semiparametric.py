"""Lewbel's and Yanagi's methods with covariates that are pooled: logistic rates, by semiparametric GMM."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from identkit.data.columns import Coded
from identkit.findings.controls import NotApplicable
from identkit.findings.finding import Finding
from identkit.findings.method import Method, wald, with_estimate
from identkit.findings.study import Study
from identkit.models.ura.cells import table_for
from identkit.models.ura.method import bootstrap_sets
from identkit.numeric.conditional import ConditionalFit, semiparametric
from identkit.symbolic.language.model import Model


def _fit(study: Study, model: Model, columns: list[Coded]) -> ConditionalFit:
    if study.options.limits:
        raise NotApplicable("Logistic rates cannot be held to the ranges given. Use discrete covariates, or no ranges.")
    assert study.controls is not None
    for column in columns:
        study.controls.beside(column, "variable")
    levels = {variable.name: column.levels for variable, column in zip(model.observed, columns, strict=True)}
    return semiparametric(model.with_levels(**levels), study.sample, columns)


def pooled_lewbel(method: Method, study: Study, model: Model, choose: Callable[[], Coded]) -> Finding:
    """Estimate the average of τ(x). `choose` returns the auxiliary variable."""

    def run(study: Study, finding: Finding) -> Finding:
        auxiliary = choose()
        finding = with_estimate(finding, _fit(study, model, [auxiliary, study.column("treatment")]).estimate)
        return finding.noting(
            f"The auxiliary variable is {auxiliary.name}. With pooled covariates there is only a Wald interval, which "
            "fails if the rates are weakly identified. Discrete covariates give a robust set."
        )

    return replace(method, run=run, sets={"default": wald, "wald": wald}, uses=method.uses - {"weak"})(study)


def pooled_yanagi(method: Method, study: Study, model: Model) -> Finding:
    """Remark 5: the LATE is the adjusted ITT over the mean of the first stage divided by 1 − α0(x) − α1(x)."""

    def run(study: Study, finding: Finding) -> Finding:
        fit = _fit(study, model, [study.binary_instrument(), study.column("auxiliary"), study.column("treatment")])
        finding = with_estimate(finding, fit.estimate).noting(
            "With pooled covariates the default set is Ura's for the same LATE, which assumes less."
        )
        if fit.average is None:
            return finding
        adjusted, scale = study.reweighting.main, study.reweighting.scale
        effects, influence = adjusted.effects(study.sample.sampling.shares)
        shift = adjusted.scores[:, 1, 1] - adjusted.scores[:, 0, 1]
        (share,), on_share = fit.average(lambda values: (shift / (1 - values["alpha0"] - values["alpha1"]))[:, None])
        late = effects[0] / share
        error = np.sqrt(study.sample.sampling.covariance((influence[:, :1] - late * on_share) / share)[0, 0])
        parameters = {**finding.parameters, "first_stage": float(share)}
        finding = replace(finding, estimate=float(late * scale), std_error=float(error * scale), parameters=parameters)
        return finding.noting(*study.reweighting.notes)

    sets = {"default": lambda study, _: bootstrap_sets(study, table_for(study, True, False)), "wald": wald}
    return replace(method, run=run, sets=sets, uses=method.uses - {"weak"} | {"propensity"})(study)
