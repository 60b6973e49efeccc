"""Faulty logs give the clean log's samples, or a message that names the cause."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from socmc import InputError, Study
from socmc.cell import Cell, PolynomialOcv, RcPair, load_cell
from socmc.cell.mismatch import Mismatch
from socmc.estimators import Ekf
from socmc.export import export_c
from socmc.identify import DynamicLog, Identification, fit_cell
from socmc.identify.fitting.cross_validation import folds_of
from socmc.identify.inputs.excitation import notes_on_charging
from socmc.identify.inputs.reader import read_inputs
from socmc.identify.inputs.samples import joined
from socmc.identify.model.structure import near_typical_temperature, temperature_knots
from socmc.identify.results.poor_fit import missed_validation_caveats, poor_fit_caveats
from socmc.identify.results.voltage_errors import predicted_logs
from socmc.logs import LogSource
from socmc.support.caveat import Code
from tests import caveats

VOLTS, AMPS, DEGREES = "Voltage (V)", "Current (A)", "Temperature (C)"


def ocv(soc):
    return 3.3 + 0.6 * soc + 0.3 * soc**3


def table(amps, dt=1.0, soc=1.0, curve=ocv):
    """A cell of 2 Ah, 30 milliohm, and a pair of 20 milliohm and 40 s."""
    amps, decay = np.asarray(amps, float), np.exp(-dt / 40)
    taken = (np.cumsum(amps) - amps) * dt / 7200
    volts = curve(soc - taken) - 0.03 * amps - lfilter([0, 0.02 * (1 - decay)], [1, -decay], amps)
    noise = np.random.default_rng(0).normal(0, 1e-3, len(amps))
    return pd.DataFrame({"Time (s)": dt * np.arange(len(amps)), AMPS: -amps, VOLTS: volts + noise})


def drive(levels=150, hold=20, rest=30):
    return np.r_[np.zeros(rest), np.random.default_rng(0).uniform(-1, 4, levels).repeat(hold)]


def top_up(soc, dt):
    amps = []
    while (current := max(-1, (ocv(soc) - 4.2) / 0.05)) < -0.04:
        amps.append(current)
        soc -= current * dt / 7200
    return amps


def changed(frame, rows, column, value):
    frame = frame.copy()
    frame.loc[rows, column] = value
    return frame


SLOW_AMPS = np.repeat([0, 0.1, 0, -0.1], [5, 1200, 30, 1200])
SLOW, DRIVE = table(SLOW_AMPS, 60), table(drive())


@pytest.fixture
def settings(tmp_path):
    def saved(frame, name):
        frame.round(5).to_csv(tmp_path / name, index=False)
        return LogSource(tmp_path / name, sign="charge_positive")

    def make(log=DRIVE, slow=(SLOW,), start=None, name="log.csv", **keys):
        slow = [saved(frame, f"slow{j}.csv") for j, frame in enumerate(slow)]
        return Identification(ocv=slow, logs=DynamicLog(saved(log, name), start), **keys)

    return make


@pytest.fixture
def read(settings):
    return lambda *args, **keys: read_inputs(settings(*args, **keys), 1.0)


def test_a_clean_log_draws_no_note(read):
    assert read().notes == [] and read(DRIVE.assign(**{DEGREES: np.linspace(-2, 9, len(DRIVE))})).notes == []


def test_a_stepped_test_after_a_top_up_gives_the_whole_capacity(read):
    steps = np.tile(np.repeat([1, 0], [12, 60]), 20)
    found = read(slow=[table(np.r_[np.zeros(10), top_up(0.92, 30), np.zeros(120), steps], 30, 0.92)]).ocv
    assert found.capacity_ah == pytest.approx(2.0, abs=0.005)
    assert found.curve(0.5)[0] == pytest.approx(ocv(0.5), abs=0.003)


def test_a_dynamic_log_is_full_at_the_end_of_its_top_up(read):
    inputs = read(table(np.r_[np.zeros(10), top_up(0.92, 1), drive()], soc=0.92))
    assert inputs.fitted[0].start.soc == pytest.approx(0.92, abs=0.003) and "end of its charge" in inputs.notes[0]


@pytest.mark.parametrize("rest", [30, 0])
@pytest.mark.parametrize("soc", [0.92, 0.8, 0.5])
def test_a_missing_start_is_found_and_a_wrong_one_refused(read, soc, rest):
    log = table(drive(70, rest=rest), soc=soc)
    start = read(log).fitted[0].start
    assert start.is_from_voltage and start.soc == pytest.approx(soc, abs=0.015)
    with pytest.raises(InputError, match=rf"logs\[0\].initial_soc: .* contradicts a start at 0.65, and suggests {soc}"):
        read(log, start=0.65)
    assert read(log, start=soc).fitted[0].start.soc == soc


def test_a_log_from_eighty_percent_does_not_bend_an_ocv_that_comes_from_rests(settings):
    stepped = settings(slow=[table(np.tile(np.repeat([0, 1], [60, 12]), 20), 30)]).ocv[0]
    logs = [stepped, *settings(table(drive(70), soc=0.8), slow=()).logs]
    inputs = read_inputs(Identification(logs=logs, capacity_ah=2.0), 1.0)
    assert inputs.ocv.curve(1.0)[0] == pytest.approx(4.2, abs=0.005)
    assert inputs.fitted[1].start.soc == pytest.approx(0.8, abs=0.01)


def test_a_packs_log_is_refused_against_one_cells_slow_test(read):
    with pytest.raises(InputError, match=r"log.csv is at about 4\d.\d V, and the OCV at 3.64 V. One may be a pack's"):
        read(DRIVE.assign(**{VOLTS: 12 * DRIVE[VOLTS]}))


def test_a_start_on_a_plateau_is_asked_for(read):
    def plateau(soc):
        return np.interp(soc, [0, 0.1, 0.95, 1], [2.8, 3.29, 3.3, 3.55])

    with pytest.raises(InputError, match="does not start full, and its voltage suits any start from"):
        read(table(drive(40), soc=0.6, curve=plateau), [table(SLOW_AMPS, 60, curve=plateau)])


@pytest.mark.parametrize(("rows", "words"), [(1, "lags the current by 1 row"), (-2, "leads the current by 2 rows")])
def test_voltage_out_of_step_is_moved_back(read, rows, words):
    clean = table(drive(600, 5))
    inputs = read(clean.assign(**{VOLTS: clean[VOLTS].shift(rows).bfill().ffill()}))
    assert words in inputs.notes[0]
    found, expected = inputs.fitted[0].samples, read(clean).fitted[0].samples.take(slice(max(-rows, 0), None))
    np.testing.assert_allclose(found.voltage_v[:2900], expected.voltage_v[:2900], atol=1e-9)
    np.testing.assert_allclose(found.current_a[:2900], expected.current_a[:2900], atol=1e-9)


@pytest.mark.parametrize(
    ("rows", "column", "value"),
    [(1500, VOLTS, 0), (1500, VOLTS, 65.535), (1500, VOLTS, 3.2), (slice(1500, 1502), VOLTS, 0), (1500, AMPS, -300)],
)
def test_outliers_are_left_out_and_named(read, rows, column, value):
    clean, inputs = read(), read(changed(DRIVE, rows, column, value))
    assert "row 1502" in inputs.notes[0] and inputs.cutoff_v == clean.cutoff_v
    for found, expected in zip(inputs.fitted[0].samples, clean.fitted[0].samples):
        np.testing.assert_allclose(found, expected, atol=0.003)


def test_an_outlier_of_the_slow_test_and_a_long_dropout_are_left_out(read):
    inputs = read(changed(DRIVE, slice(1000, 1099), VOLTS, 0), [changed(SLOW, 600, VOLTS, 0)])
    assert inputs.cutoff_v == read().cutoff_v and len(inputs.notes) == 2
    assert inputs.ocv.curve(0.5)[0] == pytest.approx(ocv(0.5), abs=0.001)
    assert np.isnan(inputs.fitted[0].samples.voltage_v).sum() == pytest.approx(100, abs=2)


@pytest.mark.parametrize("value", [-127, 0, 85])
def test_dead_temperature_rows_are_named_and_ignored(read, value):
    inputs = read(changed(DRIVE.assign(**{DEGREES: 25.0}), slice(500, 899), DEGREES, value))
    assert "sensor is dead in 400 rows, from row 502" in inputs.notes[0]
    assert (inputs.fitted[0].samples.temperature_c == 25).all()


@pytest.mark.parametrize("value", [-127, 0])
def test_a_dead_temperature_column_counts_as_none(read, value):
    inputs = read(DRIVE.assign(**{DEGREES: value}))
    assert "sensor is dead" in inputs.notes[0] and np.isnan(inputs.fitted[0].samples.temperature_c).all()


def test_a_stuck_current_is_refused_and_the_advice_works(read):
    stuck = changed(DRIVE, slice(1500, None), AMPS, 0)
    with pytest.raises(InputError, match="stuck at 0 A from 1500 s.*end_s:1500"):
        read(stuck)
    assert read(stuck[:1501]).notes == []


@pytest.mark.parametrize("nameplate", [2.2, 1.8])
def test_a_nameplate_capacity_keeps_the_voltage_at_each_ampere_hour(read, nameplate):
    inputs = read(capacity_ah=nameplate)
    for taken in (0.1, 0.9, 1.7):
        assert inputs.ocv.curve(1 - taken / nameplate)[0] == pytest.approx(ocv(1 - taken / 2), abs=0.001)
    assert "identify.capacity_ah" in inputs.notes[0]


def shift_v(soc, degrees):
    return (degrees - 25) * (5e-4 * soc - 1e-4)


def at_temperature(amps, degrees, dt=1.0):
    """The cell's resistances double with each 10 °C of cooling."""
    frame = table(amps, dt)
    soc = 1 - (np.cumsum(amps) - amps) * dt / 7200
    more_ohm = 0.05 * (2 ** ((25 - degrees) / 10) - 1)
    return frame.assign(**{VOLTS: frame[VOLTS] + shift_v(soc, degrees) - more_ohm * amps, DEGREES: degrees})


SLOW_TESTS = [
    at_temperature(np.repeat([0, 0.1, 0, -0.1], [5, down, 30, up]), degrees, 60)
    for degrees, down, up in ((-10.0, 1000, 900), (25.0, 1200, 1200), (45.0, 1200, 1200))
]


def test_slow_tests_at_three_temperatures_give_the_shift_though_the_cold_one_ends_early(read):
    found = read(slow=SLOW_TESTS).ocv
    assert found.capacity_ah == pytest.approx(2.0, abs=0.003)
    assert found.curve(0.5)[0] == pytest.approx(ocv(0.5), abs=0.001)
    for degrees in (-10.0, 10.0, 25.0, 45.0):
        for soc in (0.3, 0.5, 0.8):
            assert found.shift_v(soc, degrees) == pytest.approx(shift_v(soc, degrees), abs=0.001)


def test_a_stepped_test_in_the_cold_gives_the_shift(read):
    stepped = at_temperature(np.tile(np.repeat([0, 1.0], [60, 12]), 18), -5.0, 30)
    found = read(slow=[SLOW_TESTS[1], stepped]).ocv
    assert found.shift_v(0.7, -5.0) == pytest.approx(shift_v(0.7, -5.0), abs=0.0015)


@pytest.mark.parametrize(
    ("cold", "words"),
    [
        (SLOW_TESTS[0][:1020], "Without a slow discharge and a slow charge at -10 °C"),
        (SLOW_TESTS[0].assign(**{VOLTS: SLOW_TESTS[0][VOLTS] - 0.08}), "more than temperature can explain"),
    ],
)
def test_a_cold_slow_test_that_cannot_show_the_shift_is_named_and_not_used(read, cold, words):
    inputs = read(slow=[cold, SLOW_TESTS[1]])
    assert inputs.ocv.shift_v is None and "(slow0.csv) is not used" in inputs.notes[0] and words in inputs.notes[0]


@pytest.mark.slow
def test_a_fit_keeps_the_slow_tests_shift_and_claims_only_the_temperature_of_its_log(settings):
    fit = fit_cell(settings(at_temperature(drive(), 10.0), SLOW_TESTS, rc_pairs=1))
    for soc, degrees in ((0.3, -10.0), (0.8, -10.0), (0.8, 10.0), (0.6, 45.0)):
        found_v = fit.cell.ocv(soc)[0] + fit.cell.ocv_shift_v(soc, degrees)
        assert found_v == pytest.approx(ocv(soc) + shift_v(soc, degrees), abs=0.0015)
    assert fit.errors.rmse_v[0] < 0.0012 and fit.cell.coverage.temperature_c == (10, 10)


def lead_acid(soc):
    return 11.7 + 1.05 * soc


@pytest.mark.parametrize("rest_rows", [5, 0])
@pytest.mark.parametrize("holds", [False, True])
def test_a_slow_charge_that_gasses_leaves_the_ocv_and_a_full_log_alone(read, holds, rest_rows):
    end_a = -0.1 * np.exp(-np.arange(600) / 200) if holds else np.full(180, -0.1)
    amps = np.r_[np.repeat([0, 0.1, 0, -0.1], [rest_rows, 1200, 30, 1200]), end_a]
    soc = np.minimum(1 - (np.cumsum(amps) - amps) / 120, 1)
    gassing_v = np.where(amps < 0, 1.55 * np.exp((soc - 1) / 0.07), 0)
    slow = table(amps, 60).assign(**{VOLTS: lead_acid(soc) - amps + gassing_v})
    inputs = read(table(drive(), curve=lead_acid), [slow])
    assert max(abs(inputs.ocv.curve(z)[0] - lead_acid(z)) for z in (0.1, 0.5, 0.8, 0.95, 1.0)) < 0.006
    assert inputs.fitted[0].start.soc == 1 and "slow charge ends at 14.4 V" in inputs.notes[1]


@pytest.mark.parametrize("float_rows", [0, 3000])
def test_a_slow_charge_with_a_hold_at_constant_voltage_gives_the_ocv(read, float_rows):
    amps, soc = [0.0] * 5 + [0.1] * 1200 + [0.0] * 30, [1.0] * 5 + list(1 - np.arange(1200) / 1200) + [0.0] * 31
    while (current := max(-0.1, (ocv(soc[-1]) - 4.2) / 0.6)) < -0.004:
        amps.append(current)
        soc.append(soc[-1] - current / 120)
    volts = np.r_[ocv(np.array(soc[:-1])) - 0.6 * np.array(amps), np.full(float_rows, 4.2)]
    slow = table(np.r_[amps, np.full(float_rows, -0.004)], 60).assign(**{VOLTS: volts})
    found = read(slow=[slow]).ocv
    assert max(abs(found.curve(z)[0] - ocv(z)) for z in (0.1, 0.5, 0.9, 0.97, 0.99, 1.0)) < 0.004


def logged_each_minute(amps, soc):
    """A cycler's log, with a row at the end of each minute and of each step. The cell is simulated each second."""
    fine = table(amps, soc=soc)
    steps = np.cumsum(abs(np.diff(amps, prepend=amps[0])) > 0.03)
    ends = (fine.index % 60 == 59) | (np.diff(steps, append=-1) != 0)
    return fine.assign(**{"Time (s)": fine["Time (s)"] + 1, "Step": steps})[ends], fine


CHARGE_AMPS = np.r_[np.zeros(600), top_up(0.2, 1), np.zeros(600)]


def test_a_charge_that_is_logged_each_minute_has_no_voltage_across_its_steps(read):
    coarse, fine = logged_each_minute(CHARGE_AMPS, 0.2)
    inputs = read(coarse)
    (log,) = inputs.fitted
    assert log.start.is_from_peak and log.start.soc == pytest.approx(0.2, abs=0.005)
    true_v = fine[VOLTS].to_numpy()[60 : 60 + len(log.scored_s)]
    assert np.nanmax(abs(log.samples.voltage_v - true_v)) < 0.006  # Across the first step it would be 0.018.
    assert np.isfinite(log.samples.voltage_v).mean() > 0.97
    np.testing.assert_allclose(log.samples.current_a, CHARGE_AMPS[60:][: len(true_v)], atol=0.04)
    assert np.count_nonzero(log.scored_s) == pytest.approx(len(coarse), abs=1) and log.scored_s.sum() == len(true_v)
    assert notes_on_charging(inputs.fitted) == []


def test_a_charge_at_a_constant_current_starts_where_its_voltage_says(read):
    start = read(logged_each_minute(CHARGE_AMPS[:3000], 0.2)[0]).fitted[0].start
    assert start.is_from_voltage and start.soc == pytest.approx(0.2, abs=0.005)


def test_regenerative_pulses_are_no_sustained_charge(read):
    assert "Add a CC-CV charge" in notes_on_charging(read().fitted)[0]


def test_excitation_is_required_of_the_logs_together_and_rest_alone_is_refused(settings):
    steady = settings(table(np.full(2000, 2.0)))
    with pytest.raises(InputError, match="identify.logs has no excitation: the current in log.csv varies"):
        read_inputs(steady, 1.0)
    drive_log = settings(name="drive.csv").logs
    assert len(read_inputs(replace(steady, logs=(*drive_log, *steady.logs)), 1.0).fitted) == 2
    resting = settings(table(np.full(2000, 0.01)))
    with pytest.raises(InputError, match=r"identify.logs\[1\]: log.csv has no excitation"):
        read_inputs(replace(resting, logs=(*drive_log, *resting.logs)), 1.0)


def test_a_log_is_left_out_whole_only_if_another_covers_its_conditions(read):
    log = read().fitted[0].samples
    warm, cold = (log._replace(temperature_c=np.full(len(log.soc), degrees)) for degrees in (25.0, 0.0))
    fold, whole = folds_of(joined([warm, cold, warm]))
    assert whole == [True, False, True]
    first, second, third = map(set, np.split(fold, 3))
    assert len(first) == len(third) == 1 and first != third and len(second) == 5
    charge = read(logged_each_minute(CHARGE_AMPS, 0.2)[0]).fitted[0].samples
    assert folds_of(joined([log, charge])).is_whole == [False, False]
    assert folds_of(joined([log, charge, charge])).is_whole == [False, True, True]


@pytest.mark.slow
@pytest.mark.parametrize("series", [1, 12])
def test_a_log_with_three_faults_at_once_gives_the_true_cell_or_pack(settings, series):
    log = table(drive(440, 5), soc=0.8)
    log = changed(log.assign(**{VOLTS: series * log[VOLTS].shift(1).bfill()}), 1500, VOLTS, 0)
    fit = fit_cell(settings(log, [SLOW.assign(**{VOLTS: series * SLOW[VOLTS]})]))
    (pair,) = fit.cell.rc
    found = [fit.cell.r0_ohm(0.6, 25.0) / series, pair.r_ohm(0.6, 25.0) / series, pair.tau_s]
    np.testing.assert_allclose(found, [0.03, 0.02, 40], rtol=0.02)
    assert max(abs(fit.cell.ocv(z)[0] / series - ocv(z)) for z in (0.1, 0.4, 0.7, 0.95)) < 0.002
    assert fit.errors.rmse_v[0] < 0.001 * series
    assert fit.cell.cutoff_v / series == pytest.approx(3.29, abs=0.005) and len(fit.notes) == 4


def self_heated():
    """Both resistances follow Arrhenius's law from 25 °C, and their own heat takes the cell to 42 °C."""
    soc, pair_v, degrees, rows, decay = 1.0, 0.0, 25.0, [], np.exp(-1 / 40)
    for second, amps in enumerate(np.r_[np.zeros(30), np.tile(np.repeat([8, 0, -4, 0], [30, 20, 20, 30]), 38)]):
        r0, r1 = np.array([0.03, 0.02]) * np.exp(3600 * (1 / (degrees + 273.15) - 1 / 298.15))
        rows.append((second, -amps, ocv(soc) - pair_v - r0 * amps, degrees))
        degrees += (25 + 40 * (r0 * amps**2 + pair_v**2 / r1) - degrees) / 600
        soc, pair_v = soc - amps / 7200, decay * pair_v + (1 - decay) * r1 * amps
    frame = pd.DataFrame(rows, columns=["Time (s)", AMPS, VOLTS, DEGREES])
    return frame.assign(**{VOLTS: frame[VOLTS] + np.random.default_rng(0).normal(0, 1e-3, len(frame))})


@pytest.mark.slow
def test_a_log_that_heats_itself_gives_the_resistance_at_room_temperature(settings):
    cell = fit_cell(settings(self_heated(), rc_pairs=1)).cell
    assert [cell.r0_ohm(soc, 25.0) for soc in (0.3, 0.9)] == pytest.approx([0.03, 0.03], rel=0.02)
    assert cell.poor_fit is None and cell.ocv_shift_v is None


def test_a_cell_without_tables_over_temperature_covers_only_its_typical_temperature(settings):
    chosen = settings(self_heated(), over_temperature=False)
    degrees = near_typical_temperature(read_inputs(chosen, 1.0)).fitted[0].samples.temperature_c
    assert degrees.min() > 33 and degrees.max() > 42


def test_a_cold_rest_before_the_load_asks_for_no_tables_over_temperature(settings):
    log = table(drive(rest=4000))
    chosen = settings(log.assign(**{DEGREES: np.interp(log.index, [0, 4000], [-10, 20])}))
    assert temperature_knots(chosen, read_inputs(chosen, 1.0)) == ()


TRUE_CELL = Cell(2.0, PolynomialOcv((3.3, 0.6, 0.0, 0.3)), 0.03, (RcPair(0.02, 2000.0),))
BAD_HOLDER = DRIVE.assign(**{VOLTS: DRIVE[VOLTS] + 0.03 * DRIVE[AMPS]})
ON_USB = changed(table(np.r_[drive(100), np.full(1200, -1), drive(60)]), slice(2030, 3229), VOLTS, 4.7)


@pytest.fixture
def judged(settings):
    """The caveats that the true cell would get as a fit of these logs."""

    def judge(rule=poor_fit_caveats, soc=None, **frames):
        logs = [settings(frame, name=f"{name}.csv").logs[0] for name, frame in frames.items()]
        logs = [replace(log, initial_soc=soc) for log in logs]
        inputs = read_inputs(replace(settings(), logs=logs), 1.0)
        return rule(predicted_logs(TRUE_CELL, inputs)[0], inputs.ocv)

    return judge


def test_logs_that_disagree_in_resistance_are_named(judged):
    (of_two,) = judged(good=DRIVE, holder=BAD_HOLDER)
    assert "holder.csv has 30 mΩ more resistance than good.csv" in of_two.text
    (of_three,) = judged(holder=BAD_HOLDER, good=DRIVE, same=DRIVE)
    assert of_three.key == "identify.logs[0]" and "without holder.csv" in of_three.text


def test_the_noise_of_a_steady_current_is_no_step_that_shows_a_resistance(judged):
    steady = table(np.r_[np.zeros(30), np.full(2000, 2.0)])
    steady[AMPS] += np.random.default_rng(1).normal(0, 0.005, len(steady))
    assert judged(drive=DRIVE, steady=steady) == []


def test_a_collapse_before_the_cut_off_is_no_poor_fit(judged):
    log = table(np.r_[np.zeros(30), np.full(3300, 2.0)])
    assert judged(steady=log.assign(**{VOLTS: log[VOLTS] - 0.4 * np.exp((log.index - 3330) / 200)})) == []


def test_a_log_that_begins_while_the_cell_is_relaxing_is_no_poor_fit_unless_it_is_full(judged):
    def relaxing(soc):
        log = table(np.r_[np.zeros(30), np.tile(np.repeat([0.6, 0.0], 20), 60)], soc=soc)
        return log.assign(**{VOLTS: log[VOLTS] - 0.1 * np.exp(-log.index / 600)})

    assert judged(soc=0.6, relaxing=relaxing(0.6)) == []
    assert caveats.codes(judged(soc=1.0, relaxing=relaxing(1.0))) == [Code.POOR_FIT]


def test_no_cut_is_advised_that_would_keep_only_a_rest(judged):
    log = table(np.r_[np.zeros(4000), np.full(2000, 2.0)])
    (caveat,) = judged(steady=log.assign(**{VOLTS: log[VOLTS] + 0.1 * log[AMPS]}))
    assert "end_s" not in caveat.text and "another log" in caveat.text


def test_a_missed_stretch_is_given_in_the_files_own_time_and_the_advice_works(judged):
    late = ON_USB.assign(**{"Time (s)": ON_USB["Time (s)"] + 5000})
    (caveat,) = judged(usb=late)
    first_s, last_s, cut_s = map(int, re.search(r"between (\d+) and (\d+) s.*end_s:(\d+)", caveat.text).groups())
    assert 6960 < first_s <= 7030 and 8229 <= last_s < 8300
    assert judged(usb=late[late["Time (s)"] <= cut_s]) == []
    assert caveats.codes(judged(missed_validation_caveats, usb=late)) == [Code.VALIDATION_MISSED]


@pytest.mark.slow
def test_a_current_in_the_wrong_range_gives_a_fit_that_is_called_poor(settings, tmp_path):
    log = table(np.tile(np.repeat([0, 2, 0, 0.1], [120, 240, 120, 120]), 10))
    log[AMPS] = log[AMPS].where(abs(log[AMPS]) > 0.15, 10 * log[AMPS])
    fit = fit_cell(settings(log, rc_pairs=1), tmp_path / "out")
    assert "log.csv" in load_cell(tmp_path / "out" / "cell.yaml").poor_fit and fit.cell.poor_fit in fit.notes
    assert "The fit is poor." in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_every_study_and_export_of_a_poorly_fitted_cell_says_so():
    poor, shared = replace(TRUE_CELL, poor_fit="It misses a.csv."), {"estimators": {"ekf": Ekf()}}
    assert caveats.keys(caveats.of_study(Study(cell=TRUE_CELL, **shared)), Code.POOR_FIT) == []
    assert caveats.keys(caveats.of_study(Study(cell=poor, **shared)), Code.POOR_FIT) == ["cell_file"]
    as_model = Study(cell=TRUE_CELL, model=Mismatch(cell=poor), **shared)
    assert caveats.keys(caveats.of_study(as_model), Code.POOR_FIT) == ["model.cell"]
    assert "It misses a.csv." in export_c(as_model)["ekf"].header
