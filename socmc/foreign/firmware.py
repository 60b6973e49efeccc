"""`method:c`: the user's C or C++, or a library that they have built."""

import glob
import os
import shlex
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from socmc.cell.model import Model
from socmc.errors import InputError, as_list, check_flag, check_number, check_path
from socmc.estimators.base import gains, static
from socmc.foreign.base import Build, Foreign, near
from socmc.foreign.compiler import SOURCE_SUFFIXES, Compiler, keeps_state_in_globals
from socmc.foreign.trial import try_out
from socmc.foreign.worker import Launch
from socmc.support.provenance import file_hashes
from socmc.support.wording import capped

_LEAST_TIMEOUT_S = 0.01
"""The system counts CPU time in ticks of up to this."""
_SANITIZERS_SLOWDOWN = 20
"""They slow the code, and a report must have time to be written."""
_LEAST_PATIENCE_S, _PATIENCE_PER_TIMEOUT = 5.0, 20
"""Code that sleeps or waits uses no CPU time, and is given up by the clock. A busy machine must not pass for that."""
_SANITIZERS_OPTIONS = {"ASAN_OPTIONS": "detect_leaks=0:print_legend=0", "UBSAN_OPTIONS": "print_stacktrace=1"}
_SOURCES_NAMED = 4


@gains
class Firmware(Foreign):
    """Code that defines `socmc_init` and `socmc_step`, as socmc.h declares them."""

    _METHOD = "c"

    sources: Any = static(())
    """Paths or patterns, of C, C++ and object files."""
    include: Any = static(())
    """Folders of headers."""
    flags: Any = static(())
    """For compiling and linking; they come after socmc's own."""
    compiler: str | None = static(None)
    """By default `CC`, or else `cc`."""
    library: Any = static(None)
    """In place of `sources`: a shared library, built for this machine."""
    sanitize: bool = static(False)
    """Build with the address and undefined-behaviour sanitizers. What they find is a crash."""
    timeout_s: float = static(0.1)
    """CPU time for one call. A microcontroller would take a hundred times as long."""

    def _name(self) -> str:
        files = ", ".join(capped([Path(file).name for file in self.sources or [self.library]], _SOURCES_NAMED))
        return f"{files}, under sanitizers" if self.sanitize else files

    def _checked(self) -> Self:
        checked = replace(
            self,
            sources=tuple(dict.fromkeys(file for entry in as_list(self.sources) for file in _sources(entry))),
            include=tuple(_existing("include", entry, "folder") for entry in as_list(self.include)),
            flags=_words("flags", self.flags),
            library=None if self.library is None else _existing("library", self.library, "file"),
            sanitize=check_flag("sanitize", self.sanitize),
            timeout_s=check_number("timeout_s", self.timeout_s, at_least=_LEAST_TIMEOUT_S, at_most=3600),
        )
        if not checked.sources and not checked.library:
            raise InputError("sources is not set. Give your files as sources:[soc.c], or a built one as library:PATH.")
        if checked.library and (
            idle := [k for k in ("sources", "include", "flags", "sanitize") if getattr(checked, k)]
        ):
            raise InputError(f"{idle[0]} cannot apply to a library that is built already. Drop it, or drop library.")
        return checked

    def _built(self, model: Model) -> Build:
        folder = tempfile.TemporaryDirectory(prefix="socmc-")
        compiler = Compiler(
            _words("compiler", self.compiler or os.environ.get("CC") or "cc"), folder.name, self.sanitize
        )
        runner = compiler.runner(self.sources)
        if self.library:
            key, library, files = "library", Path(self.library).absolute(), [self.library]
        else:
            key, (library, files) = "sources", compiler.library(self.sources, self.include, self.flags)
        may_swap = not self.sanitize and keeps_state_in_globals(library)
        timeout_s = self.timeout_s * (_SANITIZERS_SLOWDOWN if self.sanitize else 1)
        launch = Launch(
            program=[str(runner)],
            arguments=[str(library), str(timeout_s), str(int(may_swap)), *self.parameters],
            environment={name: f"{ours}:{os.environ.get(name, '')}" for name, ours in _SANITIZERS_OPTIONS.items()},
            patience_s=max(_LEAST_PATIENCE_S, _PATIENCE_PER_TIMEOUT * timeout_s),
        )
        try:
            trial = try_out(key, launch, list(self.parameters.values()), model)
        except InputError as error:
            raise InputError(_advised(str(error))) from None
        except PermissionError:
            raise InputError(f"{key}: programs may not run from {folder.name}. Set TMPDIR to another folder.") from None
        return Build(self._name(), launch, file_hashes(map(near, files)), trial, folder)


def _words(key: str, given: Any) -> tuple[str, ...]:
    """A list as it is, and text as a shell would split it."""
    try:
        return tuple(shlex.split(given) if isinstance(given, str) else map(str, as_list(given)))
    except ValueError as error:
        raise InputError(f"{key}: {error}, in {given!r}.") from None


def _existing(key: str, entry: Any, kind: str) -> str:
    path = check_path(key, entry)
    if not (path.is_dir() if kind == "folder" else path.is_file()):
        raise InputError(f"{key}: there is no {kind} {path}. Paths start from the folder that socmc runs in.")
    return str(path)


def _sources(entry: Any) -> list[str]:
    path = check_path("sources", entry)
    matches = [] if path.exists() else sorted(glob.glob(str(path), recursive=True))
    files = matches or [_existing("sources", path, "file")]
    for file in files:
        if Path(file).suffix not in SOURCE_SUFFIXES:
            advice = "A header's folder goes in include, and a shared library in library"
            raise InputError(f"sources: {file} is not C, C++, or an object file or archive. {advice}.")
    return files


def _advised(message: str) -> str:
    """The runner's complaint, with what to do about it."""
    advice = {
        "define socmc_init": "Add `void socmc_init(float soc_guess, float temperature_c)`",
        "define socmc_step": (
            "Add `float socmc_step(float dt_s, float current_a, float voltage_v, float temperature_c)`"
        ),
        "define socmc_set": "Drop parameters, or add `int socmc_set_parameter(const char *name, float value)`",
        "define socmc_save": "Beside socmc_restore, add `size_t socmc_save(void *buffer, size_t size)`",
        "define socmc_restore": "Beside socmc_save, add `void socmc_restore(const void *buffer, size_t size)`",
        "returned 0 for": "Check that name under parameters. The function must return 1 for each that it takes",
        "undefined symbol": "Add the file that defines it to sources, or write a stand-in for it",
    }
    found = [text for complaint, text in advice.items() if complaint in message]
    linkage = ' In a library that you build from C++, it needs extern "C".' * message.startswith("library: it does")
    return f"{message}. {found[0]}.{linkage}" if found else message
