"""The cells of the study: which files each is fitted to, which test it, and whether defaults were chosen on it."""

import os
from pathlib import Path
from typing import NamedTuple

from experiments.real_cells import virtual
from socmc.identify import DynamicLog, Identification
from socmc.logs import LogSource, read_log

DATA = Path(os.environ.get("SOCMC_DATA", "../shared/data"))
OUT = Path("outputs/real_cells")
DEVELOPMENT = ("panasonic_18650pf", "panasonic_25c", "calce", "a123_26650", "virtual_nmc811", "virtual_lfp")
"""The defaults were chosen with these cells' test logs in view, and without those of the others."""
PANASONIC_C = {25: "25degC", 10: "10degC", 0: "0degC", -10: "n10degC", -20: "n20degC"}
NEVER_FULL_SOC, NEVER_FULL_SPLIT_S = 0.199, 44_000
"""Its authors' starting SOC, and the time at which its load changes kind."""


class Test(NamedTuple):
    load: str
    temperature_c: float
    source: LogSource
    initial_soc: float = 1.0


class Case(NamedTuple):
    fit: dict
    """The arguments of `Identification`."""
    tests: list[Test]

    def settings(self, name):
        held_back = [DynamicLog(test.source, test.initial_soc) for test in self.tests]
        return Identification(name=name, validation=held_back, **self.fit)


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
    return Case(fit, [Test(load, t, log(t, name)) for t in temperatures for load, name in loads.items()])


def lg():
    fit = {"ocv": file("lg_hg2/raw/25degC/*C20*"), "logs": file("lg_hg2/mat/LA92*")}
    return Case(fit, [Test(load, 25, file(f"lg_hg2/mat/{load}*")) for load in ("UDDS", "US06")])


def calce():
    def log(name):
        # The files start with a charge. From step 5 on they go from full to SOC 0.8, rest, and run the drive cycle.
        return file(f"calce_inr18650_20r/25degC/*_{name}_*", step=(5, 6, 7, 8))

    fit = {"ocv": file("calce_inr18650_20r/25degC/*OCV*"), "logs": log("DST")}
    return Case(fit, [Test(load, 25, log(load)) for load in ("FUDS", "BJDST")])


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
    if not all(virtual.path_of(chemistry, test).exists() for test in virtual.LOADS):
        virtual.make(chemistry)

    def log(test):
        return LogSource(virtual.path_of(chemistry, test), sign="charge_positive")

    fitted, *loads = virtual.LOADS
    return Case({"ocv": log("slow"), "logs": log(fitted)}, [Test(load, 25, log(load)) for load in loads])


CASES = {
    "panasonic_18650pf": panasonic,
    "panasonic_25c": lambda: panasonic((25,)),
    "calce": calce,
    "a123_26650": a123,
    "lg_hg2": lg,
    "lfp_never_full": never_full,
    **{f"virtual_{name}": lambda name=name: virtual_cell(name) for name in virtual.CHEMISTRIES},
}
