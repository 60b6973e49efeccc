"""The state that devices saved with `bank_ekf` before it learnt the capacity. Today's export takes it over."""

from typing import NamedTuple

from socmc.cell.growth import has_regions
from socmc.cell.model import Model
from socmc.cell.pack import Pack
from socmc.estimators.bank_ekf import BankEkf
from socmc.estimators.base import Estimator
from socmc.estimators.scenario_model import ModelSetup
from socmc.export.saved_state import pack_save_id, save_id

_OUTPUTS = ("soc", "voltage_v", "soc_variance")
_MEMBER_STATES = 5


class EarlierBank(NamedTuple):
    """Its struct had the cell's state x, the filter's other members, those of the guard, and the last estimate."""

    save_id: str
    pack_save_id: str | None
    cell_states: int
    other_members: int


def earlier_bank(setup: ModelSetup, estimator: Estimator, pack: Pack | None) -> EarlierBank:
    assert isinstance(estimator, BankEkf)
    model = setup.nominal
    names = _member_names(model, estimator.members)
    one_cell_id = save_id(model.cell, "bank_ekf", model.dt_s, dict.fromkeys(names, ()), _OUTPUTS)
    pack_id = pack_save_id(one_cell_id, pack) if pack else None
    return EarlierBank(one_cell_id, pack_id, model.size, len(names) - model.size)


def _member_names(model: Model, members: int) -> list[str]:
    """The identifier of a saved state is a hash of these."""
    common = [
        *(f"x_{j}" for j in range(model.size)),
        "lost",
        *(f"remaining_{j}" for j in range(model.pairs)),
        *("elapsed_s", "last_current_a", "mean_current_a", "loaded", "mean_residual_v", "residual_variance"),
        *(["held_current_a"] if has_regions(model.cell) else []),
    ]
    of_a_member = [
        *(f"mean_{i}" for i in range(_MEMBER_STATES)),
        *(f"covariance_{i}_{j}" for i in range(_MEMBER_STATES) for j in range(i + 1)),
        *("log_weight", "weight"),
    ]
    of_members = (f"s_members_{member}_{name}" for member in range(members) for name in of_a_member)
    return [*(f"s_course_{name}" for name in common), *of_members]
