"""What decides whether a device can restore the state that it saved: the names of its members, and its identifier.

Devices in the field hold states that earlier exports saved. So the names of the built-in estimators' members are
written out here, and do not follow Python's. A class or a field of a state can be renamed, if it is renamed here too.
A field that is added, removed or moved changes what is saved, and needs a way to restore the earlier state.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence

from socmc.array_types import Json
from socmc.cell.pack import Pack
from socmc.cell.spec import Cell
from socmc.estimators import aukf, coulomb_ocv, enhanced_ekf, particle, srckf, two_stage_ekf
from socmc.estimators.bank import errors, history, prior_load, residuals, state
from socmc.estimators.parts import adaptive, kalman, moving_average, nominal_state, observer
from socmc.study.stored_form import stored_form

SAVE_VERSION = 2
"""The version of what surrounds the members in a saved state.

Version 1 ended with the last estimate's status. From version 2 on, one cell's state ends with the same summary.
"""


def _saved(fields: str, **renamed: str) -> dict[str, str]:
    """The fields, which spaces separate, each with its name in C. That is the field's own name, unless `renamed`."""
    return {field: renamed.get(field, field) for field in fields.split()}


SAVED_NAMES: dict[type, dict[str, str]] = {
    coulomb_ocv.CountingState: _saved("x lost voltage_v has_voltage rested_s full_s"),
    observer.ObserverState: _saved("x lost memory"),
    kalman.KalmanState: _saved("x lost covariance"),
    aukf.AukfState: _saved("kalman r squared_residuals", kalman="belief"),
    moving_average.MovingAverage: _saved("ring position oldest filled this_lap last_lap"),
    srckf.SquareRootState: _saved("x lost factor"),
    adaptive.JointState: _saved("x lost theta covariance"),
    two_stage_ekf.TwoStageState: _saved("x lost theta state_covariance theta_covariance u"),
    enhanced_ekf.CascadeState: _saved("a b held window_sum count has_mean", held="handed", has_mean="averaged"),
    nominal_state.NominalState: _saved(
        "x lost remaining elapsed_s last_current_a mean_current_a started_under_load mean_residual_v residual_variance "
        "held_current_a",
        started_under_load="loaded",
    ),
    state.BankState: _saved("x lost errors covariance prior_load history residuals"),
    errors.Errors: _saved("count resistance bias lasting passing prior_load"),
    prior_load.PriorLoad: _saved(
        "elapsed_s started_under_load mean_current_a pair_ohms remaining expected log_weights"
    ),
    history.History: _saved(
        "current_a series_v behind_pairs_v had_voltage slope_v slow_overpotential_v held_current_a"
    ),
    residuals.Residuals: _saved("age_s mean_v variance mean_sigmas undone_soc"),
    particle.ParticleFilterState: _saved(
        "nominal particles weights covariance bias_variance random_count", nominal="course", random_count="count"
    ),
    particle.Particles: _saved("offset bias errors"),
}
"""For each class in a built-in estimator's state: its fields in order, each with its name in C."""


def saved_name(state_class: type, field: str) -> str:
    """The name in C of one field of a state. The fields of a user's class keep the names that they gave them."""
    names = SAVED_NAMES.get(state_class)
    if names is None:
        return field
    assert tuple(names) == state_class._fields, f"{state_class} is not as SAVED_NAMES has it"  # type: ignore[attr-defined]
    return names[field]


def cell_hash(cell: Cell) -> str:
    """A hash of the cell's numbers, whatever it is called."""
    return _hash({key: value for key, value in stored_form(cell).items() if key not in ("name", "source")})


def save_id(cell: Cell, method: str, dt_s: float, shapes: Mapping[str, tuple[int, ...]], outputs: Sequence[str]) -> str:
    """The identifier of a saved state, as eight hexadecimal digits.

    `shapes` has the shape of each member of the state, and `outputs` names the members of the estimate.
    """
    return _hash([cell_hash(cell), method, dt_s, shapes, outputs])[:8]


def method_id(method: str) -> str:
    """It marks the summary in a saved state. Its first digit keeps it from being the bits of a NaN."""
    return "5" + _hash(method)[:7]


def pack_save_id(one_cell_id: str, pack: Pack) -> str:
    """The identifier of the saved state of a pack under bar-delta."""
    return _hash([one_cell_id, pack.series, pack.delta_every])[:8]


def _hash(value: Json) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]
