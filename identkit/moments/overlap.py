"""Overlap weights (Li, Morgan and Zaslavsky 2018), from a propensity that is linear in the covariates.

With two values of z, rows with z = 1 get 1 − e and the others e. A difference in means is then exactly the
coefficient of z in a regression with the covariates. Nothing is divided by e, and a group with one value of z gets
no weight. With more values, a row with z = k gets h / e_k, where h = 1 / Σ(1 / e_j) (Li and Li 2019).
"""

import numpy as np

from identkit.core.arrays import Array
from identkit.core.errors import NotApplicable
from identkit.data.columns import Coded
from identkit.data.covariates import independent_columns
from identkit.moments.absorbing import Effects
from identkit.moments.means import Step, Weighting
from identkit.moments.projection import Projector
from identkit.moments.regression import Regressions, dummies, regress
from identkit.moments.small_groups import is_nested
from identkit.moments.variance import Sandwich

NO_OVERLAP = (
    "There is no overlap: the covariates tell which value of {} each row has, so no rows are alike but for it. "
    "Use fewer covariates."
)
SIZE = 0.01
"""Of the test that the propensity is linear."""
_NEGATIVE = 0.03  # The share of negative weight that draws a warning.
_TINY = 1e-8
_LARGE_GROUP = 50
_MOST_TESTED = 8


def overlap_weights(regressions: Regressions, instrument: Coded, numbers: Array) -> Weighting:
    """Return the weights. `numbers` are the standardized covariates that are not fixed effects."""
    left, arms, sampling = (
        regressions.varying(instrument, "instrument"),
        instrument.codes,
        regressions.sandwich.sampling,
    )
    others = dummies(instrument) - left
    chances = np.column_stack([1 - others.sum(axis=1), others])
    if instrument.levels == 2:
        sign = 2.0 * arms - 1
        weights = np.where(np.abs(left[:, 0]) > _TINY, sign * left[:, 0], 0)
        steps = [Step(regressions.projector, -sign, left[:, 0])]
    else:
        weights, slopes = _many_valued(chances, arms)
        steps = [Step(regressions.projector, slopes[:, j + 1] - slopes[:, 0], left[:, j]) for j in range(left.shape[1])]
    check_overlap(instrument, weights * sampling.shares, np.column_stack([others[:, 0], numbers]))

    population = (
        f"The adjusted results are about the overlap population, in which people count most if their covariates "
        f"leave {instrument.name} most in doubt."
    )
    if idle := round(float(sampling.people[weights == 0].sum())):
        population += f" {idle:,} rows have no weight, since rows like them lack some value of it."
    notes = _departures(regressions, instrument, numbers)
    if outside := round(float(sampling.people[(chances < -_TINY).any(axis=1)].sum())):
        notes.append(f"The linear propensity is outside 0 to 1 for {outside:,} rows.")
    if (negative := -(sampling.shares @ weights.clip(max=0)) / (sampling.shares @ weights)) > _NEGATIVE:
        notes.append(
            f"Warning: negative weights come to {negative:.0%} of the total. If the effect varies with the covariates, "
            "the results need not be an average of it."
        )
    return Weighting(arms, weights, steps, population, tuple(notes))


def _many_valued(chances: Array, arms: Array) -> tuple[Array, Array]:
    """Return each row's weight, and its derivative in each chance."""
    is_inside = (chances > _TINY).all(axis=1, keepdims=True)
    inverse = 1 / np.where(is_inside, chances, 1)
    each = is_inside * inverse / inverse.sum(axis=1, keepdims=True)
    own = np.equal.outer(arms, range(chances.shape[1]))
    return each[own], (each**2 - own * each) * inverse[own][:, None]


def check_overlap(instrument: Coded, mass: Array, scores: Array) -> None:
    """Refuse if some arm has no weight, or if one of the `scores` puts the values of the instrument apart."""
    is_apart = not (np.bincount(instrument.codes, mass, instrument.levels) > 0).all()
    for code in range(instrument.levels - (instrument.levels == 2) if not is_apart else 0):
        inside, outside = (scores[(mass != 0) & ((instrument.codes == code) == side)] for side in (True, False))
        gaps = np.maximum(inside.min(axis=0) - outside.max(axis=0), outside.min(axis=0) - inside.max(axis=0))
        is_apart |= bool((gaps > _TINY).any())
    if is_apart:
        raise NotApplicable(NO_OVERLAP.format(instrument.name))


def _departures(regressions: Regressions, instrument: Coded, numbers: Array) -> list[str]:
    p_value = linearity(regressions, instrument, numbers)
    effects = regressions.projector.effects.codes
    if p_value is None and not all(is_nested(effects[0], codes) for codes in effects):
        return ["The fixed effects are taken to add up in the propensity. Their groups are too small to test that."]
    if p_value is None or p_value >= SIZE:
        return []
    return [
        f"Warning: the chance of {instrument.name} is not linear in the covariates "
        f"({'p < 0.001' if p_value < 0.001 else f'p = {p_value:.3f}'}), so this adjustment can be biased. "
        'Use adjust="flexible", or add terms to the formula.'
    ]


def linearity(regressions: Regressions, instrument: Coded, numbers: Array) -> float | None:
    """Return the p-value of Ramsey's RESET for the propensity; None if there is nothing that it could have left out.

    The further terms are powers of the fitted propensity, and the squares of the covariates. That propensity leaves
    out the effects of small groups, each of which is mostly its own rows' noise.
    """
    from scipy.special import fdtrc

    projector, sandwich = regressions.projector, regressions.sandwich
    large = [effect for effect in projector.effects.columns if sandwich.sampling.n >= _LARGE_GROUP * effect.levels]
    if not numbers.shape[1] and len(large) < 2:
        return None
    values, left = dummies(instrument)[:, :_MOST_TESTED], regressions.partialled(instrument)[:, :_MOST_TESTED]
    fitted = values - left
    if len(large) < len(projector.effects.columns):
        fitted = values - Projector(Effects(large, len(values)), numbers, projector.mass).residual(values)
    found = []
    for index, own in zip(fitted.T, left.T, strict=True):
        index = (index - projector.mass @ index) / max(float(index.std()), _TINY)
        terms = projector.residual(np.column_stack([index**2, index**2 * index, numbers[:, :_MOST_TESTED] ** 2]))
        terms = terms[:, independent_columns(terms, 1e-3 * projector.mass)]
        if statistic := _score_statistic(own, terms, sandwich):
            found.append(fdtrc(terms.shape[1], sandwich.degrees_of_freedom(terms.shape[1]), statistic / terms.shape[1]))
    return min(1.0, float(min(found)) * len(found)) if found else None


def _score_statistic(residual: Array, terms: Array, sandwich: Sandwich) -> float | None:
    """Test that the terms do not predict the residual, with the variance that holds if they do not."""
    if not 0 < 2 * terms.shape[1] < (sandwich.degrees_of_freedom(terms.shape[1]) or 0):
        return None
    fit = regress(residual, terms, sandwich.sampling.shares)
    cov = sandwich.of(residual[:, None] * fit.lever)
    return float(fit.slopes @ np.linalg.pinv(cov, hermitian=True) @ fit.slopes)
