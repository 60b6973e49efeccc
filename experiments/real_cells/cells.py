"""The fits of this study: which measured files make each cell, and which test it."""

import os
from dataclasses import replace
from pathlib import Path

from socmc.identify import Identification
from socmc.logs import LogSource

DATA = Path(os.environ.get("SOCMC_DATA", "../shared/data"))
OUT = Path("outputs/real_cells")


def file(pattern):
    found = sorted(DATA.glob(pattern))
    if not found:
        raise SystemExit(f"{DATA / pattern} not found: set SOCMC_DATA to the folder of measured data.")
    return found[0]


def panasonic(degrees, *names):
    return [file(f"panasonic_18650pf/{degrees}degC/*{name}*") for name in names]


def calce(name):
    # The files start with a charge. From step 5 on they go from full to SOC 0.8, rest, and run the drive cycle.
    return LogSource(file(f"calce_inr18650_20r/25degC/*_{name}_*"), step=(5, 6, 7, 8))


PANASONIC_25C = Identification(
    name="panasonic_25c",
    ocv=panasonic(25, "C20"),
    logs=panasonic(25, "HPPC", "Cycle_1", "Cycle_2"),
    validation=panasonic(25, "US06", "HWFTa"),
)
A123 = Identification(
    name="a123_26650",
    source="Fitted to data of Aloisio Kawakita de Souza, University of Colorado Colorado Springs, "
    "doi:10.17632/p8kf893yv3.1 (CC BY 4.0), by python -m experiments.real_cells.run --ship",
    ocv=file("a123_26650_uccs/*OCV*"),
    logs=LogSource(file("a123_26650_uccs/*DYN*"), struct="script1"),
    validation=file("a123_26650_uccs/*UDDS*"),
)
FITS = [
    PANASONIC_25C,
    replace(
        PANASONIC_25C,
        name="panasonic_18650pf",
        source="Fitted to data of Phillip Kollmeyer, University of Wisconsin-Madison, doi:10.17632/wykht8y7tg.1 "
        "(CC BY 4.0), by python -m experiments.real_cells.run --ship",
        logs=[*PANASONIC_25C.logs, *panasonic(10, "HPPC", "Cycle_1"), *panasonic(0, "HPPC", "Cycle_1")],
        validation=[*PANASONIC_25C.validation, *panasonic(10, "US06", "HWFET"), *panasonic(0, "US06", "HWFET")],
    ),
    Identification(
        name="calce",
        ocv=file("calce_inr18650_20r/25degC/*OCV*"),
        logs=calce("DST"),
        validation=[calce("FUDS"), calce("BJDST")],
    ),
    A123,
    replace(A123, name="a123_no_hysteresis", hysteresis=False),
]
