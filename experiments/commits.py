"""Running the package as it was at another commit, beside this checkout's."""

import compileall
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def installed(folder, commit):
    """A copy of the package as pip would leave it: of this commit, or else of the working tree."""
    folder.mkdir()
    if commit:
        archive = subprocess.check_output(["git", "archive", commit, "socmc", "conf"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    else:
        for name in ("socmc", "conf"):
            shutil.copytree(ROOT / name, folder / name)
    (folder / "conf").rename(folder / "socmc" / "conf")
    compileall.compile_dir(folder, quiet=1)
    return folder


def python(package, *words, cache="off", cwd=None, **options):
    """A Python process that imports socmc from `package`."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (package, ROOT))), "SOCMC_CACHE": str(cache)}
    return subprocess.Popen(
        [sys.executable, *words], cwd=cwd or package, env=environment, stdout=subprocess.PIPE, text=True, **options
    )
