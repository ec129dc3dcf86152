"""Run saddlepath or its tests from a checkout, on a machine with nothing but Python.

    python bootstrap.py run ramsey    any saddlepath command
    python bootstrap.py test          the tests; further arguments go to pytest

The first call installs the tested versions of all libraries into .venv, beside this file.
"""

import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
BROWSERS = [
    "chromium",
    "chromium-browser",
    "google-chrome",
    "microsoft-edge",
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
    r"C:\Program Files\Google\Chrome\Application\chrome.exe",
    r"C:\Program Files (x86)\Microsoft\Edge\Application\msedge.exe",
]


def install(extras: str) -> None:
    """Bring .venv up to date with the project's dependencies."""
    inputs = [(ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt")]
    wanted = hashlib.sha256(b"".join([*inputs, bytes(ROOT)])).hexdigest()
    stamp = ENVIRONMENT / f"installed{extras}.txt"
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing into {ENVIRONMENT}. This happens once.", file=sys.stderr, flush=True)
    pip = [str(PYTHON), "-m", "pip", "--quiet", "--disable-pip-version-check"]
    if not PYTHON.exists() or subprocess.call([*pip, "--version"], stdout=subprocess.DEVNULL):
        venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    if subprocess.call([*pip, "install", "-c", "constraints.txt", "-e", f".{extras}"], cwd=ROOT):
        sys.exit("The installation failed; pip's reason is above. Run this again to retry.")
    stamp.write_text(wanted)


def browser() -> "str | None":
    """A browser of the Chromium family, for the test that opens a report."""
    return next(filter(None, map(shutil.which, [os.environ.get("CHROMIUM", ""), *BROWSERS])), None)


def install_browser() -> None:
    """Install Chromium where that needs no password."""
    if browser() or not shutil.which("apt-get") or os.geteuid() != 0:
        return
    print("Installing Chromium, for the test that opens a report.", file=sys.stderr, flush=True)
    unattended = {**os.environ, "DEBIAN_FRONTEND": "noninteractive"}
    for step in (["update"], ["install", "-y", "--no-install-recommends", "chromium"]):
        subprocess.call(["apt-get", "-qq", *step], env=unattended, stdout=subprocess.DEVNULL)


def main(arguments: "list[str]") -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("saddlepath needs Python 3.11 or later.")
    if arguments[:1] == ["test"]:
        install("[test]")
        install_browser()
        os.chdir(ROOT)
        os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
        command = [str(PYTHON), "-m", "pytest", "-q", "-n", "auto", *arguments[1:]]
    else:
        install("")
        command = [str(PYTHON), "-m", "saddlepath", *arguments]
    if os.name == "nt":
        sys.exit(subprocess.call(command))
    os.execv(command[0], command)


if __name__ == "__main__":
    main(sys.argv[1:])
