"""An export, compiled strictly and called through ctypes."""

import ctypes
import re
import subprocess

import numpy as np

from socmc.export import export_c

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-Wdouble-promotion", "-Wconversion", "-Wshadow", "-pedantic"]
OK, BAD_CURRENT, BAD_VOLTAGE, BAD_TEMPERATURE, BAD_TIME, RESTARTED, DAMAGED, OTHER_VERSION = 0, 1, 2, 4, 8, 16, 32, 64
BAD_ARGUMENT, KEPT_SOC, KEPT_CAPACITY, BAD_CELL = 0x80, 0x100, 0x200, 0x400


class Library:
    """The compiled export of a study's only estimator, whose label is `e`. `edit` changes the source first."""

    def __init__(self, study, folder, edit=lambda source: source, **options):
        self.code = export_c(study, folder / "made", **options)["e"]
        self._senses_temperature = study.senses_temperature or options.get("always_temperature")
        self.temperature_c = study.temperature_c
        (folder / "made" / "e.c").write_text(edit(self.code.source))
        state = "e_pack_state" if "e_pack_state" in self.code.header else "e_state"
        (folder / "size.c").write_text(f'#include "made/e.h"\nint size(void) {{ return (int)sizeof({state}); }}\n')
        files = ["size.c", "made/e.c", "made/e_selftest.c", "made/e_adapter.c"]
        subprocess.run(["gcc", *STRICT, "-O1", "-shared", "-fPIC", *files, "-lm", "-o", "e.so"], cwd=folder, check=True)
        self.c = ctypes.CDLL(folder / "e.so")
        assert self.c.size() == self.code.state_bytes
        self.state = np.zeros(self.c.size() // 4, np.float32)
        members = re.findall(r"^    (float|uint32_t) (\w+);", self.code.header.partition("} e_estimate")[0], re.M)
        fields = [(name, ctypes.c_float if kind == "float" else ctypes.c_uint32) for kind, name in members]
        estimate_struct = type("Estimate", (ctypes.Structure,), {"_fields_": fields})
        self.c.e_step.restype = self.c.e_step_elapsed.restype = estimate_struct

    def __call__(self, function, *arguments, temperature_c=None):
        """Call `e_<function>` on the state. The temperature is added to the arguments if the export takes one."""
        if self._senses_temperature:
            arguments += (self.temperature_c if temperature_c is None else temperature_c,)
        typed = (ctypes.c_bool(a) if isinstance(a, bool | np.bool_) else ctypes.c_float(a) for a in arguments)
        return getattr(self.c, f"e_{function}")(self.state.ctypes, *typed)

    def saved(self, function="e_save"):
        buffer = np.zeros(self.state.nbytes + 12, np.uint8)
        assert getattr(self.c, function)(self.state.ctypes, buffer.ctypes, ctypes.c_size_t(len(buffer))) == len(buffer)
        return buffer.tobytes()

    def restore(self, saved, function="e_restore"):
        """The bytes lie in a larger area of erased flash."""
        buffer = np.frombuffer(saved + b"\xff" * 400, np.uint8)
        return getattr(self.c, function)(self.state.ctypes, buffer.ctypes, ctypes.c_size_t(len(buffer)))

    def set_capacity(self, capacity_ah):
        return self.c.e_set_capacity(self.state.ctypes, ctypes.c_float(capacity_ah))

    def run(self, current_a, voltage_v, valid=None):
        """The SOC and the status at each sample."""
        valid = np.full(len(current_a), True) if valid is None else valid
        found = [self("step", *sample) for sample in zip(current_a, voltage_v, valid)]
        return np.array([each.soc for each in found]), np.array([each.status for each in found])
