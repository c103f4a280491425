"""Make a virtual environment in the checkout, and install the project there. It needs only Python."""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def python_with(extras: str = "", folder: str = ".venv") -> str:
    """The environment's interpreter. Nothing is installed again unless pyproject.toml has changed."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("semiparse needs Python 3.11 or later")
    home = ROOT / os.environ.get("SEMIPARSE_VENV", folder)
    python = home / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + f"{ROOT} {extras}".encode()).hexdigest()
    stamp = home / f"installed-{digest[:16]}"
    if not stamp.exists():
        print(f"Installing semiparse{f'[{extras}]' if extras else ''} into {home} ...", flush=True)
        if not python.exists():
            venv.create(home, with_pip=True, symlinks=os.name != "nt")
        target = f"{ROOT}[{extras}]" if extras else str(ROOT)
        # Byte-compiling all of torch would double the time; Python compiles what it imports.
        run(str(python), "-m", "pip", "install", "--quiet", "--no-compile", "--editable", target)
        stamp.touch()
    return str(python)


def run(*command: str) -> None:
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", "PIP_DISABLE_PIP_VERSION_CHECK": "1"}
    if status := subprocess.run(command, cwd=ROOT, env=environment).returncode:
        sys.exit(status)
