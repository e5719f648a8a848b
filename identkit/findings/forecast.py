"""A variable that no column holds, and that `Moments.summary_with_forecast` makes."""

from identkit.symbolic import binary

FORECAST = binary("(forecast)")
"""A model's last variable may be this: a coin whose chance follows what the covariates predict of the report."""
SLOPE = "slope"
"""The name of the parameter that multiplies it."""
