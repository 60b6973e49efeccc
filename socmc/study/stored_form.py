"""The form in which settings are stored in run.json, and hashed for an export's saved state.

A sweep resumes only if its stored identity equals that of the new study, and a device restores its state only if its
cell has the same hash. So the stored names are written out here, and do not follow Python's:

- A class can be renamed or moved freely. A field that is renamed needs its new name as the value in `Form.fields`.
- A new field is not added here. It is stored under its own name, and only where it differs from its default. That
  default must give the results that there were without the field.
- Any other change raises `IDENTITY_VERSION` in results/identity.py, and needs a migration of the stored runs.
"""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from socmc import cell, estimators, foreign, profiles, scenarios
from socmc.array_types import Json
from socmc.logs import LogSource
from socmc.profiles.duty import Group
from socmc.scenarios.distributions import Correlated
from socmc.study import Study


class Form(NamedTuple):
    """How one class is stored."""

    kind: str | None
    """Its stored name. With None, it is stored as the list of its values."""
    fields: Mapping[str, str]
    """Each stored name, with the attribute that holds its value."""
    left_out: tuple[str, ...] = ()
    """The attributes that decide no result."""


def form(kind: str | None, names: str, left_out: tuple[str, ...] = ()) -> Form:
    """The form of a class whose attributes still have their stored names, which spaces separate."""
    return Form(kind, {name: name for name in names.split()}, left_out)


_TABLE = "values soc temperature_c"
_LOAD = "c_rate duration_s final_soc"
_ROAD = f"{_LOAD} mass_kg drag_area_m2 rolling_resistance drivetrain_efficiency regen_fraction auxiliary_w"
_OBSERVER = "rule poles q"
_KALMAN = "q r p0 r_load"
_ADAPTIVE = f"{_KALMAN} q_jump q_theta p0_theta"
_COLOURED_NOISE = (
    "p0 count_error current_bias_a prior_load_a prior_load_share rest_error_v rest_error_soc hysteresis_error "
    "rest_error_time_s load_error load_error_time_s r r_load r_residual q_residual"
)

FORMS: dict[type, Form] = {
    Study: form(
        "Study",
        "cell profile log estimators uncertainty scenarios sampler seed precision dt_s sample_period_s initial_soc "
        "initial_guess temperature_c model_temperature_c band deadline_s model shapes guard fault pack",
    ),
    # The cell.
    cell.Cell: form(
        "Cell",
        "capacity_ah ocv r0_ohm rc hysteresis charge_efficiency cutoff_v name source uncertainty model_error "
        "r0_exchange_a ocv_shift_v correlation load_error coverage",
        left_out=("measured_at_c", "poor_fit", "fitted_on", "assumed"),
    ),
    cell.PolynomialOcv: form("PolynomialOcv", "coefficients"),
    cell.TableOcv: form("TableOcv", "soc voltage_v"),
    cell.OcvOverTemperature: form("OcvOverTemperature", "temperature_c curves"),
    cell.Table: form("Table", _TABLE),
    cell.ArrheniusTable: form("ArrheniusTable", _TABLE),
    cell.RcPair: form(None, "r_ohm c_f"),
    cell.TauPair: form("TauPair", "r_ohm tau_s exchange_a soc_per_v"),
    cell.Hysteresis: form(None, "magnitude_v rate_per_as"),
    cell.ChargeResistance: form("ChargeResistance", "soc r0_scale rc_scale diffusion_scale"),
    cell.ModelError: form(None, "rms_v time_s"),
    cell.LoadError: form(None, "share time_s"),
    cell.Coverage: form("Coverage", "soc current_a temperature_c"),
    cell.CoveredRegion: form("CoveredRegion", "soc current_a held_current_a temperature_c"),
    cell.Pack: form(
        "Pack",
        "series method score balancing_a balancing_above_v delta_every delta_soc delta_voltage_v delta_resistance "
        "delta_capacity",
    ),
    # The load.
    profiles.Constant: form("Constant", _LOAD),
    profiles.Charge: form("Charge", _LOAD),
    profiles.Pulse: form("Pulse", f"{_LOAD} pulse_s rest_s"),
    profiles.Hppc: form("Hppc", f"{_LOAD} pulse_s gap_s regen_ratio soc_step discharge_ratio rest_s"),
    profiles.Dst: form("Dst", _LOAD),
    profiles.Nedc: form("Nedc", _ROAD),
    profiles.Drive: form("Drive", f"{_ROAD} path speed_unit"),
    profiles.RandomDrive: form("RandomDrive", f"{_ROAD} seed max_speed_kmh cycle_s"),
    profiles.Sequence: form("Sequence", f"{_LOAD} parts"),
    profiles.Measured: form("Measured", f"{_LOAD} source keep_amperes as_logged"),
    profiles.Duty: form("Duty", "steps repeat duration_s c_rate loads longest_step_s"),
    scenarios.Situations: form("Situations", "by_name c_rate loads longest_step_s", ("steps", "repeat", "duration_s")),
    scenarios.SituationSteps: form("SituationSteps", "steps uncertainty activity"),
    Group: form("Group", "steps repeat chance every_days below_soc"),
    LogSource: form(
        "LogSource",
        "path start_s end_s step sheet struct time_column voltage_column current_column temperature_column "
        "counter_column step_column flag_column time_unit voltage_unit current_unit temperature_unit counter_unit "
        "sign backwards gap_s encoding separator decimal date_order gaps cell_columns",
    ),
    # What differs between scenarios.
    scenarios.Uniform: form("Uniform", "low high"),
    scenarios.LogUniform: form("LogUniform", "low high"),
    scenarios.UniformWithEnds: form("UniformWithEnds", "low high"),
    scenarios.Normal: form("Normal", "mean std"),
    Correlated: form("Correlated", "mean std correlations"),
    scenarios.Grid: form("Grid", "points"),
    scenarios.Fixed: form("Fixed", "value"),
    scenarios.Mismatch: form("Mismatch", "cell rc_pairs hysteresis ocv_segments frozen_soc"),
    scenarios.Shapes: form(
        "Shapes", "resistance_growth swing_period_s damping_time_s temperature_step_at thermal_time_s disturbance_hz"
    ),
    scenarios.Fault: form("Fault", "kinds time_s duration_s spike_v reboot_from save_every_s"),
    # The estimators.
    estimators.Guard: form("Guard", "voltage_v current_a temperature_c enabled"),
    estimators.Coulomb: form("Coulomb", ""),
    estimators.CoulombOcv: form(
        "CoulombOcv", "rest_current_a rest_s tail_current_a full_s full_v empty_v least_slope_v starts_rested"
    ),
    estimators.Luenberger: form("Luenberger", f"{_OBSERVER} gain"),
    estimators.Smo: form("Smo", f"{_OBSERVER} gain switching_gain boundary_v"),
    estimators.Pi: form("Pi", f"{_OBSERVER} kp ki windup_c_rate"),
    estimators.Pid: form("Pid", f"{_OBSERVER} kp ki windup_c_rate kd filter_s"),
    estimators.AdaptiveGain: form("AdaptiveGain", "soc_gain rc_gain error_limit_v"),
    estimators.Asmo: form("Asmo", f"{_OBSERVER} gain direction adaptation boundary_v rho_limit"),
    estimators.Aesmo: form(
        "Aesmo", "gain direction mu alpha slopes current_bound_a voltage_bound_v hold_soc boundary_v"
    ),
    estimators.Ekf: form("Ekf", f"{_KALMAN} q_jump"),
    estimators.Ukf: form("Ukf", f"{_KALMAN} alpha beta kappa"),
    estimators.Aukf: form("Aukf", f"{_KALMAN} alpha beta kappa window"),
    estimators.Srckf: form("Srckf", _KALMAN),
    estimators.JointEkf: form("JointEkf", _ADAPTIVE),
    estimators.TwoStageEkf: form("TwoStageEkf", _ADAPTIVE),
    estimators.EnhancedEkf: form("EnhancedEkf", f"{_ADAPTIVE} window"),
    estimators.RobustEkf: form("RobustEkf", f"{_ADAPTIVE} estimate_capacity"),
    estimators.BankEkf: form("BankEkf", f"{_COLOURED_NOISE} q_jump members"),
    estimators.Particle: form("Particle", f"{_COLOURED_NOISE} q particles seed resample"),
    estimators.Logged: form("Logged", "column"),
    foreign.Firmware: form("Firmware", "parameters sources include flags compiler library sanitize timeout_s"),
    foreign.PythonFunction: form("PythonFunction", "parameters function fresh timeout_s"),
}
"""The settings of tuning and of a fit add their own forms, since their packages come after this one."""


def stored_form(value: object) -> Json:
    """Nested settings as JSON's types."""
    if type(value) in FORMS or dataclasses.is_dataclass(value):
        return _in_form(value, form_of(type(value)))
    if isinstance(value, Mapping):
        return {key: stored_form(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [stored_form(item) for item in value]
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, float):
        return float(value)
    return str(value) if isinstance(value, Path) else value


def form_of(cls: type) -> Form:
    return FORMS.get(cls) or _form_of_unlisted(cls)


def _in_form(value: object, its_form: Form) -> Json:
    listed = {name: stored_form(getattr(value, attribute)) for name, attribute in its_form.fields.items()}
    later = {}
    for name, default in _later_fields(type(value), its_form).items():
        stored = stored_form(getattr(value, name))
        if stored != stored_form(default):
            later[name] = stored
    if its_form.kind is None:
        return [*listed.values(), later] if later else list(listed.values())
    return {"kind": its_form.kind, **listed, **later}


def _later_fields(cls: type, its_form: Form) -> dict[str, object]:
    """The fields that the class has gained since its form was fixed, each with its default."""
    known = {*its_form.fields.values(), *its_form.left_out}
    return {name: default for name, default in _defaults(cls).items() if name not in known}


def _defaults(cls: Any) -> dict[str, object]:
    """Every field of a dataclass or a named tuple, with its default or `dataclasses.MISSING`."""
    if dataclasses.is_dataclass(cls):
        return {field.name: field.default for field in dataclasses.fields(cls)}
    return {name: cls._field_defaults.get(name, dataclasses.MISSING) for name in cls._fields}


def _form_of_unlisted(cls: type) -> Form:
    """A user's class has the names that they gave it. What it inherits from a listed class is stored as there."""
    base = next((base for base in cls.__mro__ if base in FORMS), None)
    if base is None:
        return form(cls.__name__, " ".join(_defaults(cls)))
    own = {name: name for name in _defaults(cls) if name not in _defaults(base)}
    return Form(cls.__name__, {**FORMS[base].fields, **own}, FORMS[base].left_out)
