"""The container of saved results: a versioned .npz of arrays and one JSON header."""

import contextlib
import io
import json
import math
import os
import shutil
import tokenize
import uuid
import zipfile
import zlib
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import psutil

from .._core.tensors import memory

FORMAT, VERSION = "quimb_svd", 3


class Contents(NamedTuple):
    """What a file holds."""

    header: dict[str, Any]
    arrays: dict[str, np.ndarray]


def write(path: str | os.PathLike, contents: Contents) -> None:
    """Replace `path` in one step, so that a crash leaves either the old file or the new."""
    path = Path(path).resolve()
    prepare_folder(path)
    draft = path.with_name(f"{_make_draft_prefix(path)}.{os.getpid()}.{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            _inherit_access(path, draft)
            _write_archive(file, contents)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def to_bytes(contents: Contents) -> bytes:
    _write_archive(file := io.BytesIO(), contents)
    return file.getvalue()


def _write_archive(file: BinaryIO, contents: Contents) -> None:
    header = _spell({"format": FORMAT, "version": VERSION, **contents.header})
    arrays: dict[str, Any] = contents.arrays
    np.savez(file, header=np.array(json.dumps(header, allow_nan=False)), **arrays)


def _spell(x: Any) -> Any:
    """Write infinity and NaN as {"float": "inf"} and the like, since JSON has neither."""
    if isinstance(x, dict):
        return {key: _spell(value) for key, value in x.items()}
    if isinstance(x, list | tuple):
        return [_spell(value) for value in x]
    x = x.item() if isinstance(x, np.generic) else x
    return {"float": str(x)} if isinstance(x, float) and not math.isfinite(x) else x


def _unspell(x: dict) -> Any:
    return float(x["float"]) if x.keys() == {"float"} else x


def _inherit_access(path: Path, draft: Path) -> None:
    """Give the draft the group, owner and mode of the file that it replaces, as far as allowed."""
    if path.exists():
        old = path.stat()
        for owner in (-1, old.st_gid), (old.st_uid, -1):
            with contextlib.suppress(OSError, AttributeError):  # Windows has no chown
                os.chown(draft, *owner)
        with contextlib.suppress(OSError):  # some file systems have no modes
            shutil.copystat(path, draft)  # with any access control list


def prepare_folder(path: Path) -> None:
    """Check that `path` can be written, and remove the drafts of it that killed saves left."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it first.")
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(f"The folder {path.parent} is not writable. Choose another.")
    for draft in path.parent.glob(f"{_make_draft_prefix(path)}.*.*.tmp"):
        with contextlib.suppress(OSError, ValueError):  # it has gone, or is somebody else's file
            if _is_abandoned(draft):
                draft.unlink()


def _make_draft_prefix(path: Path) -> str:
    """Return how a draft's name begins.

    It is short, since the file's own may be as long as any can be.
    """
    return f".quimb_svd-{zlib.crc32(os.fsencode(path.name)):08x}"


def _is_abandoned(draft: Path) -> bool:
    """Return whether a draft's writer has ended. A younger process may have the same number."""
    try:
        return (
            psutil.Process(int(draft.name.split(".")[2])).create_time() > draft.stat().st_ctime + 1
        )
    except psutil.NoSuchProcess:
        return True


def read(path: str | os.PathLike | bytes) -> Contents:
    """Read the contents from a file, or from its bytes."""
    with io.BytesIO(path) if isinstance(path, bytes) else open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as entries:
                for entry in entries.infolist():
                    _check_length(entries, entry)
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                header = json.loads(str(archive["header"]), object_hook=_unspell)
                known = header["format"] == FORMAT and header["version"] <= VERSION
                arrays = {name: archive[name] for name in archive.files if known}
                arrays.pop("header", None)
        except DAMAGE as error:
            raise make_damage_error(path) from error
    if header["format"] != FORMAT:
        raise make_damage_error(path)
    if not known:
        raise ValueError(
            f"{_name(path)} has format version {header['version']}, newer than the {VERSION} "
            "that this release reads. Upgrade quimb_svd."
        )
    return Contents(header, arrays)


def _check_length(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> None:
    """Raise if an entry is shorter than its shape claims.

    NumPy would first take all that memory.
    """
    with archive.open(entry) as file:
        formats = np.lib.format
        old = formats.read_magic(file) == (1, 0)
        shape, _, dtype = (formats.read_array_header_1_0 if old else formats.read_array_header_2_0)(
            file
        )
        if math.prod(shape) * dtype.itemsize != entry.file_size - file.tell():
            raise ValueError(f"{entry.filename} does not have the length of its shape.")
    memory.require(
        entry.file_size, f"The entry {entry.filename}", "Open the file on a larger machine"
    )


DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, tokenize.TokenError, EOFError, OSError, RuntimeError),
    *(ValueError, LookupError, TypeError),
)
"""Reading a corrupt or foreign file can raise any of these."""


def _name(path: str | os.PathLike | bytes) -> str:
    return "The data" if isinstance(path, bytes) else str(path)


def make_damage_error(path: str | os.PathLike | bytes) -> ValueError:
    return ValueError(
        f"{_name(path)} is damaged, or is not a quimb_svd file. It was left as it is: restore it "
        "from a copy, or choose another path."
    )
