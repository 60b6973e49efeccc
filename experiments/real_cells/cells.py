"""The cells of the study: which files each is fitted to, which test it, and whether defaults were chosen on it."""

import os
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from scipy.io import loadmat

from experiments.real_cells import virtual
from socmc.identify import DynamicLog, Identification
from socmc.logs import LogSource, read_log

DATA = Path(os.environ.get("SOCMC_DATA", "../shared/data"))
OUT = Path("outputs/real_cells")
DEVELOPMENT = (
    *("panasonic_18650pf", "panasonic_25c", "calce", "a123_26650", "nissan_leaf"),
    *("virtual_nmc811", "virtual_lfp"),
)
"""The defaults were chosen with these cells' test logs in view, and without those of the others."""
COLD_BELOW_C = 5.0
PANASONIC_C = {25: "25degC", 10: "10degC", 0: "0degC", -10: "n10degC", -20: "n20degC"}
PANASONIC_CHARGES = {
    25: ("3406_Charge2", "3415_Charge1", "3415_Charge2"),
    10: ("3423_Charge1", "3423_Charge2", "3423_Charge3"),
    -10: ("3740_Charge1a", "3740_Charge2a", "3740_Charge2"),
}
"""By the temperature at which the cell starts. The coldest wait until it has warmed to 10 °C."""
LEAF_DISCHARGES_S = {"1c": (10_000, 13_655), "2c": (11_760, 13_611), "3c": (12_000, 13_212)}
LEAF_CHARGES_S = {"1c": (15_360, 23_847), "3c": (16_110, 24_179)}
"""Each file repeats its cycle. These are the first discharge that follows a rest at full, and the charge after it."""
SAMSUNG_CHARGES_S = ((0, 4958), (8703, 13_798))
"""The first two charges of the cycling file, whose cell is another new one of the same type."""
EINDHOVEN_AH, E2_AH = 0.956, 5.134
"""The capacities that their authors give with their OCV tables."""
NEVER_FULL_SOC, NEVER_FULL_SPLIT_S = 0.199, 44_000
"""Its authors' starting SOC, and the time at which its load changes kind."""


class Test(NamedTuple):
    load: str
    temperature_c: float
    source: LogSource
    initial_soc: float | str = 1.0
    is_charge: bool = False
    lacks_temperature: bool = False
    """Whether the fit and the estimators must be told `temperature_c`."""

    @property
    def kind(self):
        if self.is_charge:
            return "Charge"
        return "Cold discharge" if self.temperature_c < COLD_BELOW_C else "Discharge"

    @property
    def entry(self):
        return DynamicLog(self.source, self.initial_soc, self.temperature_c if self.lacks_temperature else None)


def charge(temperature_c, source, load="CC-CV charge"):
    return Test(load, temperature_c, source, "peak", is_charge=True)


class Case(NamedTuple):
    fit: dict
    """The arguments of `Identification`."""
    tests: list[Test]

    @property
    def discharges(self):
        return [test for test in self.tests if not test.is_charge]

    def settings(self, name):
        return Identification(name=name, validation=[test.entry for test in self.tests], **self.fit)


def file(pattern, **keys):
    found = sorted(DATA.glob(pattern))
    if not found:
        raise SystemExit(f"{DATA / pattern} not found: set SOCMC_DATA to the folder of measured data.")
    return LogSource(found[0], **keys)


def credit(who, doi):
    return f"Fitted to data of {who}, doi:{doi} (CC BY 4.0), by python -m experiments.real_cells.run --ship"


def panasonic(temperatures=tuple(PANASONIC_C)):
    def log(degrees, name):
        return file(f"panasonic_18650pf/{PANASONIC_C[degrees]}/*{name}*")

    fit = {
        "ocv": log(25, "C20"),
        "logs": [log(degrees, name) for degrees in temperatures for name in ("Cycle_1", "Cycle_2")],
        "source": credit("Phillip Kollmeyer, University of Wisconsin-Madison", "10.17632/wykht8y7tg.1"),
    }
    loads = {"Cycle_4": "Cycle_4", "HWFET": "HWF", "US06": "US06"}
    drives = [Test(load, t, log(t, name)) for t in temperatures for load, name in loads.items()]
    charges = [
        charge(t, file(f"panasonic_18650pf/*/*{name}.mat"), name)
        for t in temperatures
        for name in PANASONIC_CHARGES.get(t, ())
    ]
    return Case(fit, drives + charges)


def lg():
    fit = {"ocv": file("lg_hg2/raw/25degC/*C20*"), "logs": file("lg_hg2/mat/LA92*")}
    return Case(fit, [Test(load, 25, file(f"lg_hg2/mat/{load}*")) for load in ("UDDS", "US06")])


def calce():
    def log(name):
        # The files start with a charge. From step 5 on they go from full to SOC 0.8, rest, and run the drive cycle.
        return file(f"calce_inr18650_20r/25degC/*_{name}_*", step=(5, 6, 7, 8))

    fit = {"ocv": file("calce_inr18650_20r/25degC/*OCV*"), "logs": log("DST")}
    loads = ("FUDS", "BJDST")
    whole = [charge(25, file(f"calce_inr18650_20r/25degC/*_{load}_*"), f"charge, then {load}") for load in loads]
    return Case(fit, [Test(load, 25, log(load)) for load in loads] + whole)


def leaf():
    def part(rate, start_s, end_s):
        return file(f"nissan_leaf_cell/*-{rate}.csv", start_s=start_s, end_s=end_s)

    discharges = [Test(f"steady {rate[0]} C", 25, part(rate, *span)) for rate, span in LEAF_DISCHARGES_S.items()]
    charges = [charge(25, part(rate, *span), f"charge after {rate[0]} C") for rate, span in LEAF_CHARGES_S.items()]
    return Case({"logs": file("nissan_leaf_cell/*hppc*")}, discharges + charges)


def calce_lfp():
    def log(name):
        return file(f"calce_a123_lfp/{name}_*")

    fit = {"ocv": [log("slow_discharge"), log("slow_charge")], "logs": log("DST")}
    return Case(fit, [Test(load, 25, log(load)) for load in ("FUDS", "US06")])


def samsung():
    def log(rate):
        columns = {"time_column": 1, "current_column": 2, "voltage_column": 3, "temperature_column": 5}
        return file(f"samsung_30q/Q30_S001_{rate}.csv", sign="charge_positive", **columns)

    charges = [
        charge(25, file("samsung_30q/cycling*", start_s=start_s, end_s=end_s), f"charge {number} of another cell")
        for number, (start_s, end_s) in enumerate(SAMSUNG_CHARGES_S, 1)
    ]
    discharges = [Test(f"steady {rate} C", 25, log(f"{rate}C")) for rate in (2, 4)]
    return Case({"ocv": log("C10"), "logs": [log("1C"), log("3C")]}, discharges + charges)


def about_energy():
    def log(name):
        return file(f"about_energy_nmc/*_{name}.csv")

    rates = {"0.5": "Co2", "1": "1C", "2": "2C"}
    tests = [Test(f"steady {rate} C", 25, log(name)) for rate, name in rates.items()]
    return Case({"ocv": log("Co20"), "logs": log("DriveCycle")}, tests)


def eindhoven():
    def log(name):
        return file(f"eindhoven_nmc/{name}_*")

    tests = [Test("validation", 25, log("validation"), 0.980), Test("drive cycle", 25, log("drive_cycle"), 0.952)]
    return Case(
        {"ocv": log("ocv_table"), "capacity_ah": EINDHOVEN_AH, "logs": DynamicLog(log("identification"), 0.983)}, tests
    )


def plett_e2():
    """There are only two logs, so the test is 20 °C colder than the fit."""

    def log(name):
        return file(f"plett_e2/*_{name}.mat", struct="script1")

    model = loadmat(file("plett_e2/E2model.mat").path, simplify_cells=True)["model"]
    table = OUT / "plett_e2_ocv.csv"
    OUT.mkdir(parents=True, exist_ok=True)
    pd.DataFrame({"SOC": model["SOC"], "OCV (V)": model["OCV0"] + 25 * model["OCVrel"]}).to_csv(table, index=False)
    fit = {"ocv": table, "capacity_ah": E2_AH, "logs": DynamicLog(log("P25"), temperature_c=25)}
    return Case(fit, [Test("UDDS", 5, log("P05"), lacks_temperature=True)])


def a123():
    fit = {
        "ocv": file("a123_26650_uccs/*OCV*"),
        "logs": file("a123_26650_uccs/*DYN*", struct="script1"),
        "source": credit("Aloisio Kawakita de Souza, University of Colorado Colorado Springs", "10.17632/p8kf893yv3.1"),
    }
    tests = [
        Test("gentle dynamic", 25, file("a123_26650_uccs/more/*DYN*", struct="script1")),
        Test("UDDS", 25, file("a123_26650_uccs/*UDDS*")),
        Test("UDDS", 35, file("a123_26650_uccs/more/*UDDS*")),
    ]
    return Case(fit, tests)


def never_full():
    first = file("lfp_never_full/*.mat", end_s=NEVER_FULL_SPLIT_S)
    slow = file("lfp_never_full/slow*")
    later_soc = NEVER_FULL_SOC - read_log(first).net_ah[-1] / read_log(slow).net_ah.max()
    later = Test("after 44,000 s", 25, file("lfp_never_full/*.mat", start_s=NEVER_FULL_SPLIT_S), float(later_soc))
    return Case({"ocv": slow, "logs": DynamicLog(first, NEVER_FULL_SOC)}, [later])


def virtual_cell(chemistry):
    if not all(virtual.path_of(chemistry, test).exists() for test in (*virtual.LOADS, "charge")):
        virtual.make(chemistry)

    def log(test):
        return LogSource(virtual.path_of(chemistry, test), sign="charge_positive")

    fitted, *loads = virtual.LOADS
    tests = [*(Test(load, 25, log(load)) for load in loads), charge(25, log("charge"))]
    return Case({"ocv": log("slow"), "logs": log(fitted)}, tests)


CASES = {
    "panasonic_18650pf": panasonic,
    "panasonic_25c": lambda: panasonic((25,)),
    "calce": calce,
    "a123_26650": a123,
    "nissan_leaf": leaf,
    "lg_hg2": lg,
    "lfp_never_full": never_full,
    "calce_a123_lfp": calce_lfp,
    "samsung_30q": samsung,
    "about_energy": about_energy,
    "eindhoven": eindhoven,
    "plett_e2": plett_e2,
    **{f"virtual_{name}": lambda name=name: virtual_cell(name) for name in virtual.CHEMISTRIES},
}
FIRST_CELLS = (
    *("panasonic_18650pf", "panasonic_25c", "calce", "a123_26650", "lg_hg2", "lfp_never_full"),
    *(f"virtual_{name}" for name in virtual.CHEMISTRIES),
)
"""The cells that experiments/measured/contradictions.py uses."""
