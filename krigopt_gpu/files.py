"""Writes users' files so that no crash or full disk leaves a part of one."""

import errno
import os
import secrets
import shutil
from pathlib import Path


def replace_file(path: Path, content: bytes, copy: Path | None = None) -> None:
    """Give a file new content in one step. The old content, if any, is kept as `copy`."""
    if path.exists() and not path.is_file():  # such as /dev/stdout, which must stay what it is
        path.write_bytes(content)
        return
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, "it is read-only", str(path))
    target = path.resolve()
    try:
        if copy is not None and target.exists():
            _swap_in(copy, target.read_bytes(), like=target)
        _swap_in(target, content, like=target)
    except OSError as error:
        advice = " If another program has it open, close it." * isinstance(error, PermissionError)
        raise type(error)(
            f"'{path}' could not be written, and is left as it is: {error.strerror}.{advice}"
        ) from None


def _swap_in(path: Path, content: bytes, like: Path) -> None:
    draft = path.with_name(f".{secrets.token_hex(8)}.draft")
    try:
        with draft.open("xb") as file:
            if like.exists():
                shutil.copymode(like, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
