"""Compiled kernels on disk. An entry appears by one rename, and is checked against its digest before it is used."""

from __future__ import annotations

import hashlib
import os
import shutil
import sys
import tempfile
import types
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeVar

from semiparse.waiting import busy_with

T = TypeVar("T")
_DIGEST = "digest"


def cache_directory(part: str = "kernels") -> Path | None:
    """Return the folder for compiled kernels; None if it cannot be made, or if others can write there.

    The cache holds machine code, so whoever can write to it could run code as this user.
    """
    try:
        chosen = os.environ.get("SEMIPARSE_CACHE")
        base = Path(chosen) if chosen else Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "semiparse")
        path = base / part
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = path.stat()
    except (OSError, RuntimeError):
        return None
    private = not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)
    return path if private else None


def load(source: str, names: Mapping[str, object], key: str | None, build: Callable[[types.ModuleType, bool], T]) -> T:
    """Run `source` as a module that sees `names`, and return `build(module, use_cache)`. No `key`, no caching."""
    root = cache_directory() if key else None
    if root and key:
        entry = root / key
        if _intact(entry):
            try:
                return build(_module(source, names, f"semiparse_kernel_{key}", entry / "kernel.py"), True)
            except (OSError, RuntimeError):  # a read-only disk, or another process removed the entry
                pass
        elif entry.exists() and not _intact(entry):
            shutil.rmtree(entry, ignore_errors=True)
        try:
            with busy_with("compiling kernels; they are kept for later runs"):
                return _build_entry(source, names, entry, build)
        except OSError:
            pass
    with busy_with("compiling kernels, which cannot be kept"):
        return build(_module(source, names, f"semiparse_kernel_{id(names)}", Path("<kernel>")), False)


def _build_entry(
    source: str, names: Mapping[str, object], entry: Path, build: Callable[[types.ModuleType, bool], T]
) -> T:
    draft = Path(tempfile.mkdtemp(dir=entry.parent, prefix="draft-"))
    try:
        (draft / "kernel.py").write_text(source, encoding="utf-8")
        kernel = build(_module(source, names, f"semiparse_kernel_{entry.name}", draft / "kernel.py"), True)
        (draft / _DIGEST).write_text(_digest(draft))
        try:
            draft.rename(entry)
        except OSError:
            if not entry.exists():  # otherwise another process was first, with the same code
                raise
        return kernel
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _module(source: str, names: Mapping[str, object], name: str, path: Path) -> types.ModuleType:
    module = sys.modules[name] = types.ModuleType(name)
    module.__dict__.update(names, __file__=str(path))
    exec(compile(source, path, "exec"), module.__dict__)  # the text in hand, never the copy on disk
    return module


def _digest(entry: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted(entry.rglob("*")):
        if path.is_file() and path.name != _DIGEST:
            digest.update(path.name.encode() + path.read_bytes())
    return digest.hexdigest()


def _intact(entry: Path) -> bool:
    try:
        return (entry / _DIGEST).read_bytes() == _digest(entry).encode()
    except OSError:
        return False
