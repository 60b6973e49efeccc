"""How the cells of one scenario's pack differ."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri

from socmc.algebra import plus, times
from socmc.array_types import Scalar
from socmc.scenarios.factors import Draw
from socmc.scenarios.noise import Noise

_HALF_STEP = 2.0**-25
"""Half of the resolution of `Noise.share`, which may be 0."""


def _shares(noise: Noise, name: str, count: int) -> jax.Array:
    """A uniform number within (0, 1) for each cell. A cell keeps its number in a longer pack."""
    return jnp.minimum(noise.share(name, jnp.arange(count, dtype=np.uint32)) + _HALF_STEP, 1 - 2 * _HALF_STEP)


def scattered(draw: Draw, noise: Noise, name: str, count: int) -> Scalar:
    """For each cell, a normal number with this factor as its standard deviation; or a plain 0 without the factor."""
    return draw[name] * ndtri(_shares(noise, name, count)).astype(float) if name in draw else 0.0


def cell_draws(draw: Draw, noise: Noise, count: int) -> dict[str, jax.Array]:
    """The entries of the draw that differ between cells, with a value for each. The weak cell is the first."""
    is_weak, own = jnp.arange(count) == 0, {}

    def has(*names: str) -> bool:
        return any(name in draw for name in names)

    def if_weak(name: str, otherwise: float) -> Scalar:
        return jnp.where(is_weak, draw[name], otherwise) if name in draw else otherwise

    if has("soc_spread", "weak_soc_offset"):
        offset = plus(scattered(draw, noise, "soc_spread", count), if_weak("weak_soc_offset", 0.0))
        own["initial_soc"] = jnp.clip(draw["initial_soc"] + offset, 0, 1)
    for name in ("capacity", "r0"):
        if has(f"{name}_spread", f"weak_{name}_scale"):
            ratio = times(jnp.exp(scattered(draw, noise, f"{name}_spread", count)), if_weak(f"weak_{name}_scale", 1.0))
            own[f"{name}_scale"] = times(draw.get(f"{name}_scale", 1.0), ratio)
    if has("temperature_spread_c"):
        own["temperature_offset_c"] = scattered(draw, noise, "temperature_spread_c", count)
    if has("leak_spread_a", "weak_leak_a"):
        # No cell leaks inwards, so leaks are exponential: their standard deviation is then their mean too.
        leak_a = times(draw.get("leak_spread_a", 0.0), -jnp.log(_shares(noise, "leak_spread_a", count)).astype(float))
        own["parasitic_a"] = plus(draw.get("parasitic_a", 0.0), plus(leak_a, if_weak("weak_leak_a", 0.0)))
    return own
