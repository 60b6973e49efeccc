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
    """What a tuning minimises, and how long it searches. The fields are keys under `tune.`."""

    objective: str = "cvar"
    """How the errors of all scenarios become the one number that is minimised.

    `cvar` is the mean of the errors beyond the quantile `level`. `mean` is the plain mean. `worst` is a smooth maximum,
    the power mean of order 16. `pass_rate` minimises the share of scenarios that leave the band, and ignores `metric`.
    """
    level: float = 0.9
    """The quantile for the objective `cvar`, from 0 to 1. With 0.9, the objective is the mean of the worst 10%."""
    metric: str = "rmse"
    """The error of one scenario: `rmse`, `mae`, `max_abs_error_after_deadline` or `rmse_after_deadline`."""
    convergence_weight: float = 0.0
    """The weight of the settling time. The objective gains this times the settling time, as a share of the run."""
    jitter_weight: float = 0.0
    """The weight of the jitter. The objective gains this times the RMS change of the error between samples.

    Only the samples after the deadline count.
    """
    freeze: Sequence[str] = ()
    """The gains that must keep their values, such as `[r,ekf.p0,pid.kp.1]`."""
    swarm_rounds: int = 30
    """The number of rounds of the particle swarm, which is the first stage of the search."""
    starts: int = 4
    """The number of places that the gradient search (Adam) starts from, from 1 to 16.

    On a GPU the command's default is 16.
    """
    steps: int = 150
    """The largest number of steps of the gradient search."""
    batch: int = 512
    """The number of new scenarios that each step of the gradient search is scored on.

    On a GPU the command's default is 16,384. The larger defaults for a GPU apply only if you set none of `starts`,
    `batch`, `swarm_batch` and `gradient_batch`.
    """
    swarm_batch: int = 256
    """The number of scenarios that the swarm is scored on, up to `batch`. On a GPU the command's default is 8,192."""
    gradient_batch: int = 64
    """The number of a step's scenarios that are differentiated, for each start.

    On a GPU the command's default is 2,048.
    """
    learning_rate: float = 0.25
    """The step size of the gradient search, in the logarithms of the gains."""
    test_scenarios: int = 4096
    """The number of scenarios for the final scores. The search never sees these scenarios."""
    front: int = 0
    """The number of extra tunings that show the trade-off between settling time and steady error.

    Each one has another weight between the two, and the report draws them all. Each gets a gains file:
    `gains_front_1.yaml` and so on. Those gains are not checked for harm in other situations.
    """
    vary_start: bool = True
    """Whether to tune from many starts, so that the gains do not learn the error of one start.

    If true, the guess is drawn from 0 to 1, and the estimator starts anywhere in the first two thirds of a log that
    leaves twice the deadline. A factor of your own (`initial_guess`, `join_soc` or `join_share`) takes the place of
    that draw. If false, the study is tuned exactly as it is.
    """
    check_elsewhere: bool = True
    """Whether new gains are kept only if they do no harm elsewhere.

    If true, they may be at most 10% worse in each situation of the envelope, and on each test log. If false, they must
    only be stable, and better on your study.
    """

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
