"""Export every estimator and build it for a Cortex-M4F: python -m experiments.export.sizes

Needs Debian's gcc-arm-none-eabi and libnewlib-arm-none-eabi. Flash is that of a linked image, maths library included.
"""

import subprocess
import tempfile
from pathlib import Path

from experiments.presets import table
from socmc import Study
from socmc.cell import builtin_cell
from socmc.estimators import ESTIMATORS
from socmc.export import export_c
from socmc.profiles import Dst

FLAGS = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-Wdouble-promotion", "-Os", "-fno-math-errno", "-fstack-usage"]
FLAGS += ["-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard", "-nostartfiles", "--specs=nano.specs"]


def build(folder, name):
    """Bytes of flash, and of the step's own stack frame."""
    command = ["arm-none-eabi-gcc", *FLAGS, f"-Wl,-e,{name}_step", f"{name}.c", "-lm", "-o", f"{name}.elf"]
    subprocess.run(command, cwd=folder, check=True)
    sizes = subprocess.run(
        ["arm-none-eabi-size", f"{name}.elf"], cwd=folder, check=True, capture_output=True, text=True
    )
    text, data = map(int, sizes.stdout.splitlines()[1].split()[:2])
    frames = next(Path(folder).glob(f"{name}.*su")).read_text().splitlines()
    return text + data, max(int(line.split()[1]) for line in frames)


def measure(cell):
    study = Study(cell=builtin_cell(cell), profile=Dst(), estimators={name: cls() for name, cls in ESTIMATORS.items()})
    with tempfile.TemporaryDirectory() as folder:
        return {name: (code, *build(folder, name)) for name, code in export_c(study, folder).items()}


if __name__ == "__main__":
    plain, tabled = measure("samsung_pgf_20c"), measure("panasonic_18650pf")
    rows = [
        (f"`{name}`", *code.operations.values(), code.state_bytes, stack, flash, tabled[name][1])
        for name, (code, flash, stack) in plain.items()
    ]
    print(
        table(
            (
                "Estimator",
                "+ −",
                "×",
                "÷",
                "Functions",
                "Compare, select",
                "State",
                "Stack",
                "Flash",
                "Flash with tables",
            ),
            rows,
        )
    )
