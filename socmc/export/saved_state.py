"""What decides whether a device can restore the state that it saved: the names of its members, and its identifier.

Devices in the field hold states that earlier exports saved. So the names of the built-in estimators' members are
written out here, and do not follow Python's. A class or a field of a state can be renamed, if it is renamed here too.
A field that is added, removed or moved changes what is saved, and needs a way to restore the earlier state.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import Any

from socmc.cell.pack import Pack
from socmc.cell.spec import Cell
from socmc.estimators import aukf, bank_ekf, coulomb_ocv, enhanced_ekf, particle, srckf, two_stage_ekf
from socmc.estimators.parts import adaptive, coloured_noise, kalman, observer, window
from socmc.study.stored_form import stored_form

SAVE_VERSION = 1
"""The version of what surrounds the members in a saved state: the identifier before them, and the checksum after."""


def _same(names: str) -> dict[str, str]:
    return {name: name for name in names.split()}


SAVED_NAMES: dict[type, dict[str, str]] = {
    coulomb_ocv.Count: _same("x lost voltage_v has_voltage rested_s full_s"),
    observer.State: _same("x lost memory"),
    kalman.Belief: _same("x lost covariance"),
    aukf.AdaptiveBelief: _same("belief r squared_residuals"),
    window.Window: _same("ring position oldest filled this_lap last_lap"),
    srckf.FactoredBelief: _same("x lost factor"),
    adaptive.JointBelief: _same("x lost theta covariance"),
    two_stage_ekf.Stages: _same("x lost theta state_covariance theta_covariance u"),
    enhanced_ekf.Cascade: _same("a b handed window_sum count averaged"),
    coloured_noise.Course: _same(
        "x lost remaining elapsed_s last_current_a mean_current_a loaded mean_residual_v residual_variance"
    ),
    bank_ekf.Bank: _same("course members"),
    bank_ekf.Member: _same("mean covariance log_weight weight"),
    particle.Cloud: _same("course particles weights covariance bias_variance count"),
    particle.Particles: _same("offset bias errors"),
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
    """Eight hexadecimal digits. `shapes` are those of the state's members, and `outputs` name the estimate's."""
    return _hash([cell_hash(cell), method, dt_s, shapes, outputs])[:8]


def pack_save_id(one_cell_id: str, pack: Pack) -> str:
    """The same for the state of a pack under bar-delta."""
    return _hash([one_cell_id, pack.series, pack.delta_every])[:8]


def _hash(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]
