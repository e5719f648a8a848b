"""The methods that `analyze` runs. Each turns a study into a finding, through a declared model."""

from identkit.methods import ditraglia, lewbel, naive, ura, yanagi
from identkit.methods.method import Method

METHODS: dict[str, Method] = {
    method.name: method
    for method in [
        naive.OLS,
        naive.ITT,
        naive.IV,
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
