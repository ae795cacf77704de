"""The container of saved results: a versioned .npz of arrays and one JSON header."""

import json
import os
import tokenize
import uuid
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

FORMAT, VERSION = "quimb_svd", 1


def write(path: str | os.PathLike, header: dict[str, Any], arrays: dict[str, Any]) -> None:
    """Replace `path` in one step, so that a crash leaves either the old file or the new."""
    path = Path(path).resolve()
    check_folder(path)
    text = json.dumps({"format": FORMAT, "version": VERSION, **header})
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            np.savez(file, header=np.array(text), **arrays)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def check_folder(path: Path) -> None:
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it first.")
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(f"The folder {path.parent} is not writable. Choose another.")


def read(path: str | os.PathLike) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    with open(path, "rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                header = json.loads(str(archive["header"]))
                known = header["format"] == FORMAT and header["version"] <= VERSION
                arrays = {name: archive[name] for name in archive.files if known}
        except DAMAGE as error:
            raise damaged(path) from error
    if header["format"] != FORMAT:
        raise damaged(path)
    if not known:
        raise ValueError(
            f"{path} has format version {header['version']}, newer than the {VERSION} that this "
            "release reads. Upgrade quimb_svd."
        )
    return header, arrays


DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, tokenize.TokenError, EOFError, OSError, RuntimeError),
    *(ValueError, LookupError, TypeError),
)
"""What reading a corrupt or foreign file can raise."""


def damaged(path: str | os.PathLike) -> ValueError:
    return ValueError(
        f"{path} is damaged, or is not a quimb_svd file. It was left as it is: restore it from a "
        "copy, or choose another path."
    )
