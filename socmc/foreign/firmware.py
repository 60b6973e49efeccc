"""`method:c`: the user's C or C++, or a library that they have built."""

import glob
import os
import shlex
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Self

from socmc.cell.model import Model
from socmc.errors import InputError, as_list, check_flag, check_number, check_path
from socmc.estimators.base import gains, static
from socmc.foreign.base import Build, Foreign, project_path
from socmc.foreign.compiler import SOURCE_SUFFIXES, Compiler, keeps_state_in_globals, program_options
from socmc.foreign.dependencies import loaded_libraries
from socmc.foreign.trial import try_out
from socmc.foreign.worker import Launch
from socmc.support.provenance import file_hashes
from socmc.support.wording import capped

_LEAST_TIMEOUT_S = 0.01
"""The system counts CPU time in ticks of up to this."""
_SANITIZERS_SLOWDOWN = 20
"""The timeout is this many times as long under sanitizers. They slow the code, and need time to write a report."""
_LEAST_PATIENCE_S, _WALL_TIMEOUT_RATIO = 5.0, 20
"""Code that sleeps or waits uses no CPU time, so it also has a timeout by the wall clock.

That timeout is long, so that a busy machine does not cause it.
"""
_SANITIZERS_OPTIONS = {"ASAN_OPTIONS": "detect_leaks=0:print_legend=0", "UBSAN_OPTIONS": "print_stacktrace=1"}
_SOURCES_NAMED = 4
_DISPLAY = "-DSOCMC_DISPLAY"


@gains
class Firmware(Foreign):
    """An estimator in your own C or C++. This is `method:c`.

    The code must define `socmc_init` and `socmc_step`, as `socmc.h` declares them. socmc compiles it and runs it in
    separate processes. This needs Linux or macOS.
    """

    _METHOD = "c"

    sources: tuple[str, ...] = static(())
    """The C files, C++ files, object files and archives to build. Give one path, a pattern such as `src/*.c`, or a list
    of them. Paths start from the folder in which socmc runs. You must set either this or `library`."""
    include: tuple[str, ...] = static(())
    """The folder that holds your headers, or a list of such folders."""
    flags: tuple[str, ...] = static(())
    """Further options for compiling and linking, as a list or as one text. They come after socmc's own options,
    `-O3 -g -fno-tree-vectorize`."""
    compiler: str | None = static(None)
    """The compiler's command: gcc or clang for this machine. None means the environment variable `CC`, or else `cc`.
    The compiler also builds socmc's small worker program, so it is needed even with a `library`."""
    library: str | None = static(None)
    """The path of a shared library that you have built for this machine, with C linkage. It replaces `sources`, and
    cannot be combined with `include`, `flags` or `sanitize`. With None, socmc builds `sources`."""
    sanitize: bool = static(False)
    """Whether to build with the address and undefined-behaviour sanitizers. Any error that they find counts as a
    crash."""
    timeout_s: float = static(0.1)
    """The CPU time that one call may take, in seconds, from 0.01 to 3,600. A microcontroller would need about a hundred
    times as long as this machine. Code that sleeps or waits gets 20 times this limit by the wall clock, and at least
    5 s. With `sanitize`, the limit is 20 times longer."""

    def for_display(self) -> Self:
        """The firmware as it is built for `score=display`. An export's adapter then returns `soc_display`."""
        flags = _words("flags", self.flags)
        return self if self.library or _DISPLAY in flags else replace(self, flags=(*flags, _DISPLAY))

    def _name(self) -> str:
        paths = [self.library] if self.library else self.sources
        files = ", ".join(capped([Path(path).name for path in paths], _SOURCES_NAMED))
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
        for key in ("sources", "include", "flags", "sanitize"):
            if checked.library and getattr(checked, key):
                raise InputError(f"{key} cannot apply to a library that is built already. Drop it, or drop library.")
        return checked

    def program_command(self, header: str, main: str) -> list[str]:
        """The command that builds the code into a program with the source `main`, with the options of socmc's build."""
        if self.library:
            library = Path(self.library).absolute()
            return [*self._compiler_words(), "-g", main, str(library), f"-Wl,-rpath,{library.parent}", "-lm"]
        options = program_options(self.sources, self.include, self.flags, self.sanitize)
        return [*self._compiler_words(), "-include", header, main, *options]

    def _compiler_words(self) -> tuple[str, ...]:
        return _words("compiler", self.compiler or os.environ.get("CC") or "cc")

    def _new_build(self, model: Model) -> Build:
        folder = tempfile.TemporaryDirectory(prefix="socmc-")
        compiler = Compiler(self._compiler_words(), folder.name, self.sanitize)
        worker = compiler.worker(self.sources)
        key = "library" if self.library else "sources"
        if self.library:
            library, files = Path(self.library).absolute(), [self.library]
        else:
            library, files = compiler.library(self.sources, self.include, self.flags)
        files += loaded_libraries(library)
        may_swap = not self.sanitize and keeps_state_in_globals(library)
        timeout_s = self.timeout_s * (_SANITIZERS_SLOWDOWN if self.sanitize else 1)
        launch = Launch(
            program=[str(worker)],
            arguments=[str(library), str(timeout_s), str(int(may_swap)), *self._parameter_names],
            environment={name: f"{ours}:{os.environ.get(name, '')}" for name, ours in _SANITIZERS_OPTIONS.items()},
            wall_timeout_s=max(_LEAST_PATIENCE_S, _WALL_TIMEOUT_RATIO * timeout_s),
        )
        try:
            trial = try_out(key, launch, self._parameter_values, model)
        except InputError as error:
            raise InputError(_with_advice(str(error))) from None
        except PermissionError:
            raise InputError(f"{key}: programs may not run from {folder.name}. Set TMPDIR to another folder.") from None
        return Build(self._name(), launch, file_hashes(map(project_path, files)), trial, folder)


def _words(key: str, given: object) -> tuple[str, ...]:
    """Return a list as it is, and split a text as a shell would."""
    try:
        return tuple(shlex.split(given) if isinstance(given, str) else map(str, as_list(given)))
    except ValueError as error:
        raise InputError(f"{key}: {error}, in {given!r}.") from None


def _existing(key: str, entry: object, kind: str) -> str:
    path = check_path(key, entry)
    if not (path.is_dir() if kind == "folder" else path.is_file()):
        raise InputError(f"{key}: there is no {kind} {path}. Paths start from the folder that socmc runs in.")
    return str(path)


def _sources(entry: object) -> list[str]:
    """Return the files that one path or pattern names."""
    path = check_path("sources", entry)
    matches = [] if path.exists() else sorted(glob.glob(str(path), recursive=True))
    files = matches or [_existing("sources", path, "file")]
    for file in files:
        if Path(file).suffix not in SOURCE_SUFFIXES:
            advice = "A header's folder goes in include, and a shared library in library"
            raise InputError(f"sources: {file} is not C, C++, or an object file or archive. {advice}.")
    return files


def _with_advice(message: str) -> str:
    """Add to the worker's message what the user can do about it."""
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
    if not found:
        return message
    if message.startswith("library: it does"):
        return f'{message}. {found[0]}. In a library that you build from C++, it needs extern "C".'
    return f"{message}. {found[0]}."
