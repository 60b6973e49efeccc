"""Building an export for a Cortex-M, and running it in Unicorn, which emulates the instructions but not their timing.

Needs Debian's gcc-arm-none-eabi and libnewlib-arm-none-eabi.
"""

import subprocess
from pathlib import Path

import numpy as np
import unicorn
from unicorn import arm_const as arm

FLAGS = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-Wdouble-promotion", "-Os", "-fno-math-errno"]
FLAGS += ["-mthumb", "-nostartfiles", "--specs=nano.specs"]
CORES = {"M4F": ["-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard"], "M0": ["-mcpu=cortex-m0"]}
FLASH, RAM, SIZE = 0x0800_0000, 0x2000_0000, 1 << 20
RETURN, STATE, RESULT, STACK = FLASH + SIZE - 4, RAM + SIZE // 4, RAM + SIZE // 2, RAM + 3 * SIZE // 4
PAINT = 0xA5
LINKER_SCRIPT = f"""SECTIONS {{
    . = {FLASH}; .text : {{ *(.text*) *(.rodata*) *(.ARM.ex*) }}
    . = {RAM}; .data : {{ *(.data*) }} .bss : {{ *(.bss*) *(COMMON) }}
}}"""


def tool(folder, name, *words):
    return subprocess.run([f"arm-none-eabi-{name}", *words], cwd=folder, check=True, stdout=subprocess.PIPE).stdout


def link(folder, name, core, *sources):
    Path(folder, "m4.ld").write_text(LINKER_SCRIPT)
    tool(
        folder, "gcc", *FLAGS, *CORES[core], "-T", "m4.ld", f"-Wl,-e,{name}_step", *sources, "-lm", "-o", f"{name}.elf"
    )
    return f"{name}.elf"


def flash_bytes(folder, name, core="M4F"):
    """Of every function of the export, with what it takes from the C library."""
    text, data = tool(folder, "size", link(folder, name, core, f"{name}.c")).splitlines()[1].split()[:2]
    return int(text) + int(data)


class Chip:
    """With the export `name` from `folder` and its self-test in flash. Calls follow Arm's convention for the core."""

    def __init__(self, folder, name, core="M4F"):
        image, self._name = link(folder, name, core, f"{name}.c", f"{name}_selftest.c"), name
        self._has_floats = core == "M4F"
        symbols = (line.split() for line in tool(folder, "nm", image).decode().splitlines())
        self._symbols = {words[2]: int(words[0], 16) for words in symbols if len(words) == 3}
        self._cpu = cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
        cpu.ctl_set_cpu_model(arm.UC_CPU_ARM_CORTEX_M4 if self._has_floats else arm.UC_CPU_ARM_CORTEX_M0)
        for section, address in ((".text", FLASH), (".data", RAM)):
            tool(folder, "objcopy", "-O", "binary", "-j", section, image, "section.bin")
            cpu.mem_map(address, SIZE)
            cpu.mem_write(address, Path(folder, "section.bin").read_bytes())

    def call(self, function, *arguments):
        words, floats = [], []
        for each in arguments:
            is_float = isinstance(each, float | np.floating)
            bits = int(np.float32(each).view(np.uint32) if is_float else each)
            (floats if is_float and self._has_floats else words).append(bits)
        for first, values in ((arm.UC_ARM_REG_R0, words[:4]), (arm.UC_ARM_REG_S0, floats)):
            for j, bits in enumerate(values):
                self._cpu.reg_write(first + j, bits)
        on_stack = np.array(words[4:], np.uint32).tobytes()
        self._cpu.mem_write(RAM + SIZE - len(on_stack), on_stack)
        self._cpu.reg_write(arm.UC_ARM_REG_SP, RAM + SIZE - len(on_stack))
        self._cpu.reg_write(arm.UC_ARM_REG_LR, RETURN | 1)
        self._cpu.emu_start(self._symbols[f"{self._name}_{function}"] | 1, RETURN)
        return self._cpu.reg_read(arm.UC_ARM_REG_R0)

    def run(self, guess, current_a, voltage_v, temperature_c):
        """SOC at each sample. A voltage of NaN is missing."""
        self.call("init", STATE, guess, temperature_c)
        return np.array([self.step(*sample, temperature_c) for sample in zip(current_a, voltage_v)])

    def step(self, current_a, voltage_v, temperature_c):
        self.call("step", RESULT, STATE, current_a, voltage_v, not np.isnan(voltage_v), temperature_c)
        return np.frombuffer(self._cpu.mem_read(RESULT, 4), np.float32)[0]

    def costs(self, current_a, voltage_v, temperature_c):
        """The instructions of each of these further steps, and the most bytes of stack that one takes."""
        counts = []

        def count(*_):
            counts[-1] += 1

        self._cpu.mem_write(STACK, bytes([PAINT]) * (RAM + SIZE - STACK))
        hook = self._cpu.hook_add(unicorn.UC_HOOK_CODE, count)
        self._cpu.ctl_flush_tb()
        for sample in zip(current_a, voltage_v, temperature_c):
            counts.append(0)
            self.step(*sample)
        self._cpu.hook_del(hook)
        return np.array(counts), len(self._cpu.mem_read(STACK, RAM + SIZE - STACK).lstrip(bytes([PAINT])))
