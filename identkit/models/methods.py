"""The methods that `analyze` runs. Each turns a study into a finding, through a declared model."""

from identkit.findings.method import Method
from identkit.models.baseline import method as baseline
from identkit.models.ditraglia import method as ditraglia
from identkit.models.lewbel import method as lewbel
from identkit.models.ura import method as ura
from identkit.models.yanagi import method as yanagi

METHODS: dict[str, Method] = {
    method.name: method
    for method in [
        baseline.OLS,
        baseline.ITT,
        baseline.IV,
        ura.OUTCOME_ONLY,
        ura.URA,
        ura.NONDIFFERENTIAL,
        yanagi.YANAGI,
        ditraglia.WEAK,
        ditraglia.SHARP,
        ditraglia.POINT,
        ditraglia.MAHAJAN,
        lewbel.LEWBEL,
    ]
}
