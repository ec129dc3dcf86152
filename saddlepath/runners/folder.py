"""Write an output folder all or nothing, and touch no file that saddlepath did not write."""

from __future__ import annotations

import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from saddlepath.errors import ModelError, listing

MANIFEST = ".saddlepath-files.json"


def check_folder(folder: Path, names: Iterable[str]) -> None:
    """Refuse a folder that cannot take these files. Cheap enough to call before a solve."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise ModelError(f"Cannot write into {folder}: {existing} is not a folder.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise ModelError(f"Cannot write into {folder}: permission is denied.")
    ours = _written_earlier(folder)
    foreign = [name for name in names if name not in ours and os.path.lexists(folder / name)]
    if foreign:
        raise ModelError(
            f"{folder} holds {listing(foreign)}, which saddlepath did not write and will not "
            "replace. Move that away, or choose another folder with --out."
        )


def write_folder(folder: Path, files: Mapping[str, bytes]) -> None:
    """Replace saddlepath's earlier files in `folder` with these."""
    check_folder(folder, files)
    manifest = json.dumps({"format": 1, "files": sorted(files)}, indent=1).encode()
    created = [path for path in (folder, *folder.absolute().parents) if not path.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _swap(folder, {MANIFEST: manifest, **files})
    except BaseException as error:
        for path in created:
            with suppress(OSError):
                path.rmdir()
        if not isinstance(error, OSError):
            raise
        raise ModelError(
            f"Cannot write into {folder}: {error}. Earlier output is unchanged. If another program "
            "has one of its files open, close it."
        ) from error


def _swap(folder: Path, files: Mapping[str, bytes]) -> None:
    staging = Path(tempfile.mkdtemp(prefix=".saddlepath-staging-", dir=folder))
    moves = [(folder / name, staging / f"old-{name}") for name in _written_earlier(folder)]
    # The manifest leaves last and arrives first, so that even a killed run disowns no file.
    if (folder / MANIFEST).exists():
        moves.append((folder / MANIFEST, staging / "old"))
    moves += [(staging / f"new-{name}", folder / name) for name in files]
    begun = []
    try:
        for name, content in files.items():
            (staging / f"new-{name}").write_bytes(content)
        for source, target in moves:
            begun.append((source, target))
            os.replace(source, target)
    except BaseException:
        for source, target in reversed(begun):
            if os.path.lexists(target) and not os.path.lexists(source):
                os.replace(target, source)
        shutil.rmtree(staging)
        raise
    shutil.rmtree(staging, ignore_errors=True)


def _written_earlier(folder: Path) -> set[str]:
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        names = set(manifest["files"]) if manifest["format"] == 1 else set()
    except (OSError, ValueError, KeyError, TypeError):
        return set()
    return {path.name for path in folder.iterdir() if path.name in names and path.is_file()}
