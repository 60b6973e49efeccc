"""The values that a factor or a key takes, in words."""

from socmc.scenarios.distributions import Distribution, Fixed, Grid, Uniform
from socmc.study import Study
from socmc.wording import span


def values_text(study: Study, name: str, scale: float = 1.0, unit: str = "", otherwise: float | None = None) -> str:
    """Of a factor, or of what holds `otherwise`: by default, the study's key of that name."""
    distribution: Distribution = study.uncertainty.get(name) or Fixed(
        study.constants[name] if otherwise is None else otherwise
    )
    digits = 7 if unit == " s" else 3  # A time within a month.
    if isinstance(distribution, Fixed):
        return f"{scale * distribution.value:.{digits + 1}g}{unit}"
    if isinstance(distribution, Uniform):
        return f"{span(scale * distribution.low, scale * distribution.high, digits)}{unit}"
    if isinstance(distribution, Grid):
        return f"{span(scale * min(distribution.points), scale * max(distribution.points), digits)}{unit}"
    return f"{scale * distribution.mean:.{digits + 1}g} ± {scale * distribution.std:.2g}{unit}"
