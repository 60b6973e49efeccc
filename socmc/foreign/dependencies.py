"""Reading what the compiler, the linker and the loader say of the files that they used."""

import os
import re
import subprocess
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

_LOCAL = "/usr/local"
"""Compilers search there by default, but it is where users install their own headers and libraries."""
_SYSTEM_LIBRARIES = ("/lib", "/lib32", "/lib64", "/usr/lib", "/usr/lib32", "/usr/lib64")
_RUNTIME = re.compile(r"(lib(c|m|stdc\+\+|c\+\+|gcc_s|asan|ubsan)\.|ld-)")
"""The toolchain's own libraries, which lie elsewhere if it is from conda or from a cluster's modules."""


def prerequisites(rules: Path) -> list[str]:
    """Return the files in a rule that the compiler has written for make."""
    text = os.fsdecode(rules.read_bytes()).replace("\\\n", " ").partition(".o:")[2]
    names = (re.sub(r"\\([ #])", r"\1", word).replace("$$", "$") for word in re.findall(r"(?:\\ |\S)+", text))
    return [name for name in names if os.path.isfile(name)]  # The flag -MP adds further rules.


def searched_folders(output: str) -> list[str]:
    """The folders of the toolchain's own headers, from what the compiler prints with -v."""
    listing = output.partition("#include <...> search starts here:")[2].partition("End of search list.")[0]
    folders = [
        os.path.realpath(line.strip().removesuffix(" (framework directory)")) for line in listing.splitlines()[1:]
    ]
    return [folder for folder in folders if folder != f"{_LOCAL}/include"]


def is_in_any(file: str, folders: Iterable[str]) -> bool:
    return any(Path(os.path.realpath(file)).is_relative_to(folder) for folder in folders)


def without_toolchains(files: Iterable[str], toolchains: Sequence[str], options: Sequence[str]) -> list[str]:
    """Drop the files in the toolchain's folders. A folder inside those that the options name is the user's."""
    named = {os.path.realpath(word.removeprefix("-I").removeprefix("-isystem")) for word in options}
    users = [folder for folder in named if folder not in toolchains and is_in_any(folder, toolchains)]
    return [file for file in files if is_in_any(file, users) or not is_in_any(file, toolchains)]


def traced_files(output: str) -> Iterator[str]:
    """The linker's inputs, from what it prints with -t. Linkers differ in how they write an archive's member."""
    for line in map(str.strip, output.splitlines()):
        names = (line, line.partition("(")[0], *re.findall(r"\((.*)\)", line), line.rpartition(")")[2])
        yield from (name for name in names if os.path.isfile(name))


def named_in_flags(flags: Iterable[str]) -> Iterator[str]:
    """The files that flags name, such as a linker's script, and those that a file of further flags names."""
    for flag in flags:
        for name in {flag, flag.removeprefix("-T"), *re.split("[,=@]", flag)}:
            if os.path.isfile(name):
                yield name
        if flag.startswith("@") and os.path.isfile(flag[1:]):
            yield from (word[1:] for word in Path(flag[1:]).read_text(errors="replace").split() if word.startswith("@"))


def stamp_of(file: str | Path) -> tuple[int, int] | None:
    """The file's time of change and its size, or None if it is missing."""
    return (os.stat(file).st_mtime_ns, os.stat(file).st_size) if os.path.exists(file) else None


def loaded_libraries(library: Path) -> list[str]:
    """The shared libraries that this one loads, less the system's. Without `ldd`, none is found."""
    try:
        listing = os.fsdecode(subprocess.run(["ldd", library], capture_output=True, check=True).stdout)
    except (OSError, subprocess.CalledProcessError):
        return []
    names = re.findall(r"^\s*(?:.* => )?(.+) \(0x[0-9a-f]+\)$", listing, re.M)
    own = [name for name in names if os.path.isfile(name) and not _RUNTIME.match(Path(name).name)]
    return [name for name in own if not is_in_any(name, _SYSTEM_LIBRARIES)]
