"""Building a user's firmware and its runner with the host's compiler."""

import os
import re
import subprocess
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from socmc.errors import InputError
from socmc.foreign.exchange import c_header
from socmc.support.cores import usable_cores
from socmc.support.wording import capped

_HERE = Path(__file__).parent
_CPP, _BUILT = (".cpp", ".cc", ".cxx", ".c++", ".C"), (".o", ".a")
SOURCE_SUFFIXES = (".c", *_CPP, *_BUILT)

_OPTIMISING = ("-O3", "-g", "-fno-tree-vectorize")
"""Firmware is scalar code. Vector loads of what it has just stored would stall, and cost a tenth of its speed."""
_COMPILING = (*_OPTIMISING, "-fPIC", "-fvisibility=hidden", "-ffunction-sections", "-fdata-sections")
"""With the linker's options, these drop what the adapter never reaches, which then needs no hardware to link."""
_ONLY_FOR_C = ("-Werror=implicit-function-declaration",)
"""Such a function would be taken to return an int, and give wrong numbers."""
_LINKING = ("-Wl,--gc-sections", "-Wl,-Bsymbolic") if sys.platform == "linux" else ("-Wl,-dead_strip",)
_SANITIZING = ("-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all", "-DSANITIZED")
_LINES_SHOWN = 30

_STATELESS = re.compile(
    r"(a?(sin|cos|tan)h?|atan2|sincos|exp(2|10|m1)?|log(2|10|1p|b)?|pow|sqrt|cbrt|hypot|erfc?|fabs|fmod|fmin|fmax|fma"
    r"|floor|ceil|trunc|l*round|l*rint|nearbyint|remainder|copysign|frexp|ldexp|modf|nan)[fl]?|l*abs|l*div"
    r"|(__)?(mem(cpy|move|set|cmp|chr)|str(n?cmp|n?cpy|n?cat|n?len|r?chr|str)|v?(f|s|sn)?printf)(_chk)?|bcmp"
    r"|f?puts|putchar|f?putc|fwrite|fflush|stdout|stderr|abort|_?exit|raise|__assert_fail|__stack_chk_fail"
    r"|__cxa_finalize|__gmon_start__|_ITM_\w+"
)
"""What a library may take from others, and still keep all its state in its own globals."""


class Compiler:
    """What it makes goes in `folder`."""

    def __init__(self, command: Sequence[str], folder: str, sanitize: bool) -> None:
        self._command, self._folder = [*command, *(_SANITIZING if sanitize else ())], Path(folder)

    def _run(self, complaint: str, *words: str | Path) -> None:
        try:
            done = subprocess.run(
                [*self._command, *words],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                encoding="utf-8",
                errors="replace",
                env=os.environ | {"LC_ALL": "C"},
            )
        except OSError as error:
            advice = "Install gcc or clang, or name yours with the key compiler"
            raise InputError(f"compiler: '{self._command[0]}' cannot be run ({error.strerror}). {advice}.") from None
        if done.returncode:
            said = re.sub(rf"{re.escape(str(self._folder))}/\d+-|{re.escape(str(_HERE))}/", "", done.stdout)
            raise InputError("\n".join([complaint, *capped(_from_first_error(said), _LINES_SHOWN)]))

    def runner(self, sources: Sequence[str]) -> Path:
        """The program that loads a library of these sources. A sanitizer needs its C++ runtime there from the start."""
        (self._folder / "exchange.h").write_text(c_header())
        program = self._folder / "runner"
        runtime = ["-Wl,--no-as-needed", *_runtime(sources)] if sys.platform == "linux" else []
        complaint = f"compiler: '{self._command[0]}' must build programs for this machine, as gcc and clang do:"
        source = ("-x", "c", _HERE / "worker.c", "-x", "none")
        self._run(complaint, "-O1", "-g", "-I", self._folder, *source, *runtime, "-ldl", "-o", program)
        return program

    def library(self, sources: Sequence[str], include: Sequence[str], flags: Sequence[str]) -> tuple[Path, list[str]]:
        """The shared library, and the user's files that went into it, with their headers."""
        options = [*(word for folder in include for word in ("-I", folder)), *flags]

        def compiled(place: int, source: str) -> tuple[str, list[str]]:
            path = os.path.join(".", source) if source.startswith(("-", "@")) else source
            if Path(source).suffix in _BUILT:
                return path, [source]
            made = self._folder / f"{place}-{Path(source).name}.o"
            rules = made.with_suffix(".d")
            ours = [*_COMPILING, *(_ONLY_FOR_C if source.endswith(".c") else ()), "-include", str(_HERE / "socmc.h")]
            complaint = f"sources: {source} does not compile:"
            self._run(complaint, *ours, *options, "-I", _HERE, "-MMD", "-MF", rules, "-c", path, "-o", made)
            return str(made), _prerequisites(rules)

        with ThreadPoolExecutor(usable_cores()) as pool:
            objects, files = zip(*pool.map(compiled, range(len(sources)), sources))
        library = self._folder / "firmware.so"
        linked = [*objects, *flags, *_runtime(sources)]
        self._run("sources: they do not link:", "-shared", *_LINKING, *linked, "-o", library)
        named = [word for word in flags if os.path.isfile(word) and Path(word).suffix in (*_BUILT, ".so")]
        return library, [*(file for each in files for file in each if Path(file).parent != _HERE), *named]


def _runtime(sources: Sequence[str]) -> list[str]:
    return [*(["-lstdc++"] if any(Path(source).suffix in _CPP for source in sources) else []), "-lm"]


def _from_first_error(said: str) -> list[str]:
    """Warnings before it could fill the screen. The line before it names the function."""
    lines = said.strip().splitlines()
    first = next((place for place, line in enumerate(lines) if "error: " in line and "collect2" not in line), 0)
    return lines[max(first - 1, 0) :]


def _prerequisites(rules: Path) -> list[str]:
    """The files in a rule that the compiler wrote for make."""
    text = os.fsdecode(rules.read_bytes()).replace("\\\n", " ").partition(".o:")[2]
    return [re.sub(r"\\([ #])", r"\1", word).replace("$$", "$") for word in re.findall(r"(?:\\ |\S)+", text)]


def keeps_state_in_globals(library: Path) -> bool:
    """False if it might keep any elsewhere, as with `malloc` or `rand`, or if there is no `nm` to tell."""
    try:
        listing = subprocess.run(
            ["nm", "-D", "-u", library], capture_output=True, check=True, encoding="latin-1"
        ).stdout
    except (OSError, subprocess.CalledProcessError):
        return False
    return all(_STATELESS.fullmatch(line.split()[-1].partition("@")[0]) for line in listing.splitlines())
