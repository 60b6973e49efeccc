"""What to minimise, and how hard to try."""

from collections.abc import Sequence
from dataclasses import dataclass

from socmc.array_types import JsonObject
from socmc.errors import InputError, check_count, check_flag, check_name, check_number
from socmc.study.stored_form import FORMS, form

METRICS = ("rmse", "mae", "max_abs_error_after_deadline", "rmse_after_deadline")
FILLS_A_GPU: JsonObject = {"starts": 16, "batch": 16_384, "swarm_batch": 8192, "gradient_batch": 2048}
"""The command's defaults on a GPU. A step, a round of the swarm, and the gradients of eight gains each have 262,144
lanes."""


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """The keys under `tune.`."""

    objective: str = "cvar"
    """Over scenarios: `mean`; `cvar`, the mean of those beyond `level`; `worst`, a smooth maximum; or
    `pass_rate`, the share that leave the band, whatever the `metric`."""
    level: float = 0.9
    metric: str = "rmse"
    convergence_weight: float = 0.0
    """Multiplies the settling time as a share of the run."""
    jitter_weight: float = 0.0
    """Multiplies the RMS change of the error from sample to sample, after the deadline."""
    freeze: Sequence[str] = ()
    """Gains to leave alone, such as `r`, `ekf.p0` or `pid.kp.1`."""
    swarm_rounds: int = 30
    starts: int = 4
    steps: int = 150
    batch: int = 512
    swarm_batch: int = 256
    """The scenarios that the swarm is scored on, unless `batch` has fewer."""
    gradient_batch: int = 64
    """The scenarios of a batch that each start's gradient is taken from."""
    learning_rate: float = 0.25
    test_scenarios: int = 4096
    front: int = 0
    """Points on the trade-off between settling time and steady error."""
    vary_start: bool = True
    """Tune from any guess and, on logs, from any place, unless the study has factors of its own for these."""
    check_elsewhere: bool = True
    """Keep only gains that are at most 10% worse in each situation of the envelope, and on each test log."""

    def __post_init__(self) -> None:
        check_name("tune.objective", self.objective, ("cvar", "mean", "worst", "pass_rate"))
        check_name("tune.metric", self.metric, METRICS)
        check_flag("tune.vary_start", self.vary_start)
        check_flag("tune.check_elsewhere", self.check_elsewhere)
        check_number("tune.level", self.level, at_least=0, at_most=1)
        check_number("tune.learning_rate", self.learning_rate, above=0)
        for key in ("convergence_weight", "jitter_weight"):
            check_number(f"tune.{key}", getattr(self, key), at_least=0)
        limits = {"swarm_rounds": 0, "steps": 0, "front": 0, "starts": 1, "batch": 1, "test_scenarios": 2}
        limits |= {"swarm_batch": 1, "gradient_batch": 1}
        for key, least in limits.items():
            most = 16 if key == "starts" else 2**20 if key == "test_scenarios" else 2**14
            object.__setattr__(self, key, check_count(f"tune.{key}", getattr(self, key), at_least=least, at_most=most))
        if self.objective == "cvar" and (1 - self.level) * self.batch < 1 - 1e-9:
            raise InputError(f"tune.level: no scenario of {self.batch} lies beyond it; lower it or raise tune.batch.")
        names = self.freeze if isinstance(self.freeze, tuple | list) else (self.freeze,) if self.freeze else ()
        object.__setattr__(self, "freeze", tuple(map(str, names)))


FORMS[Tuning] = form(
    "Tuning",
    "objective level metric convergence_weight jitter_weight freeze swarm_rounds starts steps batch learning_rate "
    "test_scenarios front vary_start",
)
