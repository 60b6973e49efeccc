"""A run's identity and an export's saved state are as they were released, whatever Python's names are."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pinned
import pytest

from socmc import InputError, Study, sweep
from socmc.cell import Cell, Hysteresis
from socmc.estimators import ESTIMATORS, Ekf, gains
from socmc.export import export_c
from socmc.export.members import members_of
from socmc.export.saved_state import SAVED_NAMES, cell_hash
from socmc.profiles import Dst
from socmc.results.json_text import to_json
from socmc.study.stored_form import FORMS, stored_form

IDENTITIES, SAVED_STATES = (
    json.loads(Path(__file__).with_name(f"{name}.json").read_text()) for name in ("identities", "saved_states")
)


def test_settings_are_stored_as_they_were_released():
    assert json.loads(to_json(stored_form(pinned.settings()))) == IDENTITIES


def test_every_stored_class_is_pinned():
    text = json.dumps(IDENTITIES)
    assert [form.kind for form in FORMS.values() if form.kind and f'"kind": "{form.kind}"' not in text] == []
    assert set(ESTIMATORS.values()) <= FORMS.keys()


@pytest.mark.slow
@pytest.mark.parametrize("cell", ["fitted", pytest.param("every_term", marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize("method", ESTIMATORS)
def test_a_saved_state_is_as_it_was_released(method, cell):
    revision = ESTIMATORS[method]._REVISION
    key = f"{method} on {cell}" if revision == 1 else f"{method}, revision {revision}, on {cell}"
    assert pinned.saved_state(cell, method) == SAVED_STATES[key]


@pytest.mark.slow
@pytest.mark.parametrize("cell", ["fitted", "every_term"])
def test_the_export_of_bank_ekf_knows_the_identifier_of_its_earlier_state(cell):
    study = Study(cell=pinned.CELLS[cell], profile=Dst(duration_s=60), estimators=["bank_ekf"])
    earlier_id = SAVED_STATES[f"bank_ekf on {cell}"]["version_and_id"].split()[1]
    assert earlier_id in export_c(study)["bank_ekf"].source


def test_a_saved_state_of_a_pack_is_as_it_was_released():
    assert pinned.saved_state("fitted", "ekf", pinned.BAR_DELTA) == SAVED_STATES["ekf on a pack"]


def test_a_renamed_cell_with_a_new_optional_field_is_the_same_until_that_field_is_set(monkeypatch):
    @dataclass(frozen=True)
    class LaterCell(Cell):
        diffusion_s: float = 0.0

    monkeypatch.setitem(FORMS, LaterCell, FORMS[Cell])
    later = LaterCell(**vars(pinned.FITTED))
    assert stored_form(later) == stored_form(pinned.FITTED)
    assert cell_hash(later) == cell_hash(pinned.FITTED)
    assert stored_form(replace(later, diffusion_s=40.0)) == stored_form(pinned.FITTED) | {"diffusion_s": 40.0}
    assert cell_hash(replace(later, diffusion_s=40.0)) != cell_hash(pinned.FITTED)


def test_a_named_tuple_may_gain_a_field_before_its_others(monkeypatch):
    class LaterHysteresis(NamedTuple):
        width: float = 0.0
        magnitude_v: float = 0.02
        rate_per_as: float = 0.001

    monkeypatch.setitem(FORMS, LaterHysteresis, FORMS[Hysteresis])
    assert stored_form(LaterHysteresis()) == [0.02, 0.001]
    assert stored_form(LaterHysteresis(width=0.1)) == [0.02, 0.001, {"width": 0.1}]


def test_a_class_of_the_users_is_stored_with_all_its_own_fields():
    @gains
    class Mine(Ekf):
        forgetting: float = 0.99

    assert stored_form(Mine()) == IDENTITIES["ekf"] | {"kind": "Mine", "forgetting": 0.99}


def test_a_renamed_field_of_a_state_keeps_its_name_in_c_and_a_moved_one_is_noticed(monkeypatch):
    class State(NamedTuple):
        open_loop: tuple
        count: object

    state = State((np.zeros(()),) * 2, np.zeros(3))
    monkeypatch.setitem(SAVED_NAMES, State, {"open_loop": "course", "count": "count"})
    assert list(members_of(state, "s")) == ["s_course_0", "s_course_1", "s_count"]
    monkeypatch.setitem(SAVED_NAMES, State, {"count": "count", "open_loop": "course"})
    with pytest.raises(AssertionError, match="SAVED_NAMES"):
        members_of(state, "s")


def test_a_run_whose_identity_has_a_later_form_is_not_resumed(tmp_path):
    study = Study(cell="samsung_22f", profile=Dst(duration_s=20), estimators=["coulomb"], scenarios=1)
    sweep(study, tmp_path)
    info = json.loads((tmp_path / "run.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps(info | {"identity_version": info["identity_version"] + 1}))
    with pytest.raises(InputError, match="a later socmc began"):
        sweep(study, tmp_path)
