"""Write a file whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]


def check_target(path: PathLike, inputs: Iterable[PathLike] = ()) -> Path:
    """Return the file that `path` stands for, or raise if it must not or cannot be written."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: its folder does not exist; create it first")
    if target.exists():
        if any(os.path.exists(other) and target.samefile(other) for other in inputs):
            raise ValueError(f"{path} is one of the inputs; choose another name for the output")
        if not target.is_file():
            raise ValueError(f"cannot write {path}: it is a folder or a device; name a file")
    if not all(os.access(p, os.W_OK) for p in (target.parent, target) if p.exists()):
        raise PermissionError(f"cannot write {path}: it or its folder is read-only; choose another")
    return target


@contextmanager
def atomic(path: PathLike, inputs: Iterable[PathLike] = ()) -> Iterator[Path]:
    """Yield a path to write to, which replaces `path` only if the block ends without an error.

    The yielded path has the same file name, for writers that go by the suffix. A `path` that is
    one of `inputs`, under any name, is refused.
    """
    target = check_target(path, inputs)
    with tempfile.TemporaryDirectory(prefix=".jaxfcg-", dir=target.parent) as folder:
        draft = Path(folder, Path(path).name)
        yield draft
        with open(draft, "rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
