"""Building a user's firmware and its worker program with the host's compiler."""

import itertools
import os
import re
import subprocess
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from socmc.errors import InputError, SocmcWarning
from socmc.foreign import dependencies
from socmc.foreign.exchange import c_header
from socmc.support.cores import usable_cores
from socmc.support.wording import capped

_HERE = Path(__file__).parent
_CPP_SUFFIXES = (".cpp", ".cc", ".cxx", ".c++", ".C")
_OBJECT_SUFFIXES = (".o", ".a")
SOURCE_SUFFIXES = (".c", *_CPP_SUFFIXES, *_OBJECT_SUFFIXES)

_OPTIMISING = ("-O3", "-g", "-fno-tree-vectorize")
"""Firmware is scalar code. Vector loads of what it has just stored would stall, and cost a tenth of its speed."""
_COMPILING = (*_OPTIMISING, "-fPIC", "-fvisibility=hidden", "-ffunction-sections", "-fdata-sections")
"""With the linker's options, these drop the code that the adapter never calls. So hardware drivers need not link."""
_ONLY_FOR_C = ("-Werror=implicit-function-declaration",)
"""An undeclared function would be taken to return an int, and give wrong numbers."""
_LINKING = ("-Wl,--gc-sections", "-Wl,-Bsymbolic") if sys.platform == "linux" else ("-Wl,-dead_strip",)
_SANITIZING = ("-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all", "-DSANITIZED")
_LINES_SHOWN = 30
_SEARCH_VARIABLES = ("CPATH", "C_INCLUDE_PATH", "CPLUS_INCLUDE_PATH", "LIBRARY_PATH")
"""With these, users add folders of their own to those that the compiler searches."""
_TRACING = ("-Wl,-t", "-Wl,-t")
"""Given twice, GNU ld also lists the members of an archive, which in a thin archive are files of their own."""

_STATELESS = re.compile(
    r"(a?(sin|cos|tan)h?|atan2|sincos|exp(2|10|m1)?|log(2|10|1p|b)?|pow|sqrt|cbrt|hypot|erfc?|fabs|fmod|fmin|fmax|fma"
    r"|floor|ceil|trunc|l*round|l*rint|nearbyint|remainder|copysign|frexp|ldexp|modf|nan)[fl]?|l*abs|l*div"
    r"|(__)?(mem(cpy|move|set|cmp|chr)|str(n?cmp|n?cpy|n?cat|n?len|r?chr|str)|v?(f|s|sn)?printf)(_chk)?|bcmp"
    r"|f?puts|putchar|f?putc|fwrite|fflush|stdout|stderr|abort|_?exit|raise|__assert_fail|__stack_chk_fail"
    r"|__cxa_finalize|__gmon_start__|_ITM_\w+"
)
"""The symbols that a library may import from other libraries, while all of its state stays in its own globals."""


class Compiler:
    """A C compiler, which puts the files that it makes in `folder`."""

    def __init__(self, command: Sequence[str], folder: str, sanitize: bool) -> None:
        self._command = [*command, *(_SANITIZING if sanitize else ())]
        self._folder = Path(folder)

    def _run(self, complaint: str, *words: str | Path, without: Sequence[str] = ()) -> str:
        """Run the compiler `without` these variables of the environment, and return what it printed.

        If it fails, the message starts with `complaint`.
        """
        environment = {name: value for name, value in os.environ.items() if name not in without}
        try:
            done = subprocess.run(
                [*self._command, *words],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                encoding="utf-8",
                errors="surrogateescape",
                env=environment | {"LC_ALL": "C"},
            )
        except OSError as error:
            advice = "Install gcc or clang, or name yours with the key compiler"
            raise InputError(f"compiler: '{self._command[0]}' cannot be run ({error.strerror}). {advice}.") from None
        if done.returncode:
            output = re.sub(rf"{re.escape(str(self._folder))}/\d+-|{re.escape(str(_HERE))}/", "", done.stdout)
            raise InputError("\n".join([complaint, *capped(_from_first_error(output), _LINES_SHOWN)]))
        return done.stdout

    def worker(self, sources: Sequence[str]) -> Path:
        """Build the program that loads the library of these sources.

        It is linked with their runtime libraries, because a sanitizer needs the C++ runtime from the start.
        """
        (self._folder / "exchange.h").write_text(c_header())
        program = self._folder / "worker"
        runtime = ["-Wl,--no-as-needed", *_runtime_libraries(sources)] if sys.platform == "linux" else []
        complaint = f"compiler: '{self._command[0]}' must build programs for this machine, as gcc and clang do:"
        source = ("-x", "c", _HERE / "worker.c", "-x", "none")
        self._run(complaint, "-O1", "-g", "-I", self._folder, *source, *runtime, "-ldl", "-o", program)
        return program

    def library(self, sources: Sequence[str], include: Sequence[str], flags: Sequence[str]) -> tuple[Path, list[str]]:
        """Build the shared library. Return it, and every file that went into it and is not the toolchain's own."""
        options = [*(word for folder in include for word in ("-I", folder)), *flags]
        # A flag may also name a file that the build writes, such as a map. That is no input.
        named = {file: dependencies.stamp_of(file) for file in sorted(dependencies.named_in_flags(flags))}

        def compiled(place: int, source: str) -> tuple[str, list[str]]:
            """Return the object file, and the files that it was made from."""
            path = _as_no_option(source)
            if Path(source).suffix in _OBJECT_SUFFIXES:
                return path, [source]
            object_file = self._folder / f"{place}-{Path(source).name}.o"
            rules = object_file.with_suffix(".d")
            ours = [*_COMPILING, *(_ONLY_FOR_C if source.endswith(".c") else ()), "-include", str(_HERE / "socmc.h")]
            complaint = f"sources: {source} does not compile:"
            self._run(complaint, *ours, *options, "-I", _HERE, "-MD", "-MF", rules, "-c", path, "-o", object_file)
            return str(object_file), dependencies.prerequisites(rules)

        with ThreadPoolExecutor(usable_cores()) as pool:
            objects, files = zip(*pool.map(compiled, range(len(sources)), sources))
        library = self._folder / "firmware.so"
        linked = [*objects, *flags, *_runtime_libraries(sources)]
        self._run("sources: they do not link:", "-shared", *_LINKING, *linked, "-o", library)
        unchanged = [file for file, stamp in named.items() if dependencies.stamp_of(file) == stamp]
        used = [*(file for each in files for file in each), *self._linked_files(linked, sources), *unchanged]
        socmcs = [os.path.realpath(_HERE), os.path.realpath(self._folder)]
        files_used = (file for file in used if not dependencies.is_in_any(file, socmcs))
        return library, dependencies.without_toolchains(files_used, self._header_folders(sources), options)

    def _linked_files(self, linked: Sequence[str], sources: Sequence[str]) -> list[str]:
        """The linker's inputs, less those that go even into a library of no code."""
        no_code = ["-w", "-fPIC", "-x", "c", os.devnull, "-x", "none", *_runtime_libraries(sources)]
        try:
            return sorted(self._linker_inputs(linked) - self._linker_inputs(no_code, without=_SEARCH_VARIABLES))
        except InputError:
            message = "compiler: its linker cannot list its inputs, so a change to a library of yours is not noticed."
            warnings.warn(message, SocmcWarning, stacklevel=1)
            return []

    def _linker_inputs(self, words: Sequence[str], without: Sequence[str] = ()) -> set[str]:
        """This links again, so that the list does not get into the message about a library that does not link."""
        words = ["-shared", *_LINKING, *_TRACING, *words, "-o", str(self._folder / "traced.so")]
        return set(dependencies.traced_files(self._run("", *words, without=without)))

    def _header_folders(self, sources: Sequence[str]) -> list[str]:
        """The folders of the toolchain's own headers. If the compiler does not say, those count as the user's."""
        program = itertools.takewhile(lambda word: not word.startswith("-"), self._command)
        plain = Compiler(list(program), str(self._folder), sanitize=False)  # Its flags may add folders of the user's.
        folders = []
        for language in ("c", "c++") if _has_cpp(sources) else ("c",):
            with suppress(InputError):
                output = plain._run("", "-x", language, "-E", "-v", os.devnull, without=_SEARCH_VARIABLES)
                folders += dependencies.searched_folders(output)
        return folders


def program_options(sources: Sequence[str], include: Sequence[str], flags: Sequence[str], sanitize: bool) -> list[str]:
    """The words that compile and link these sources in one command, as `Compiler.library` does in several."""
    ours = [*(_SANITIZING if sanitize else ()), *_COMPILING, _LINKING[0]]
    folders = [word for folder in include for word in ("-I", folder)]
    return [*ours, *folders, *map(_as_no_option, sources), *flags, *_runtime_libraries(sources)]


def _as_no_option(path: str) -> str:
    return os.path.join(".", path) if path.startswith(("-", "@")) else path


def _has_cpp(sources: Sequence[str]) -> bool:
    return any(Path(source).suffix in _CPP_SUFFIXES for source in sources)


def _runtime_libraries(sources: Sequence[str]) -> list[str]:
    return [*(["-lstdc++"] if _has_cpp(sources) else []), "-lm"]


def _from_first_error(output: str) -> list[str]:
    """Drop the warnings before the first error, but keep the line just before it, which names the function."""
    lines = output.strip().splitlines()
    first = next((place for place, line in enumerate(lines) if "error: " in line and "collect2" not in line), 0)
    return lines[max(first - 1, 0) :]


def keeps_state_in_globals(library: Path) -> bool:
    """Return False if the library may keep state elsewhere, as with `malloc` or `rand`, or if `nm` cannot be run."""
    try:
        listing = subprocess.run(
            ["nm", "-D", "-u", library], capture_output=True, check=True, encoding="latin-1"
        ).stdout
    except (OSError, subprocess.CalledProcessError):
        return False
    return all(_STATELESS.fullmatch(line.split()[-1].partition("@")[0]) for line in listing.splitlines())
