"""The files of a run folder, on a disk or in an object store. A file appears whole or not at all."""

import contextlib
import json
import math
import os
import secrets
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import fs

from ..core.errors import InputError
from .outages import Backoff, Result, storage_error


class Store:
    """Names are relative to the folder, with forward slashes."""

    def __init__(self, location: str | os.PathLike[str], has_answered: bool = False) -> None:
        text = os.fspath(location)
        if "://" not in text:
            self.files, self.root = fs.LocalFileSystem(), os.path.abspath(os.path.expanduser(text))
        else:
            try:
                self.files, self.root = _open_uri(text)
            except (pa.ArrowException, OSError) as error:
                raise InputError(f"cannot be opened as a URI: {error}", file=_without_secrets(text)) from None
        self.root = self.root.rstrip("/")
        self.is_local = isinstance(self.files, fs.LocalFileSystem)
        self.location = self.root if self.is_local else text
        self.label = _without_secrets(text)
        self._backoff = Backoff(self.label, has_answered)

    def __reduce__(self) -> tuple[type, tuple[str, bool]]:
        return Store, (self.location, self._backoff.has_answered)

    def give_up(self) -> None:
        """Wait out no more outages, in any thread."""
        self._backoff.given_up.set()

    def _request(self, what: str, request: Callable[[], Result]) -> Result:
        return request() if self.is_local else self._backoff(what, request)

    def path(self, name: str) -> str:
        return f"{self.root}/{name}"

    def names(self, folder: str = "") -> list[str]:
        """The files and folders directly inside, sorted; none if the folder is absent."""
        return sorted(self.sizes(folder))

    def sizes(self, folder: str) -> dict[str, int]:
        """The bytes of each file directly inside, by its name. A folder has None."""
        selector = fs.FileSelector(self.path(folder).rstrip("/"), allow_not_found=True)
        listed = self._request("list it", lambda: self.files.get_file_info(selector))
        return {each.base_name: each.size for each in listed}

    def read(self, name: str) -> pa.Buffer:
        def request() -> pa.Buffer:
            with self.files.open_input_file(self.path(name)) as file:
                return file.read_buffer()

        return self._request(f"read {name}", request)

    def write(self, name: str, data: bytes | pa.Buffer) -> None:
        def request() -> None:
            if self.is_local:
                return write_atomically(Path(self.path(name)), data)
            with self.files.open_output_stream(self.path(name), compression=None) as file:
                file.write(data)

        try:
            self._request(f"write {name}", request)
        except OSError as error:
            raise storage_error(f"cannot write {name}", error) from None

    def remove(self, name: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            self._request(f"remove {name}", lambda: self.files.delete_file(self.path(name)))

    def remove_folder(self, name: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            self._request(f"remove {name}", lambda: self.files.delete_dir(self.path(name)))

    def read_json(self, name: str) -> dict[str, Any] | None:
        """The file's object, or None if it is absent or damaged."""
        try:
            content = json.loads(self.read(name).to_pybytes())
        except (FileNotFoundError, NotADirectoryError, ValueError):
            return None
        return content if isinstance(content, dict) else None

    def write_json(self, name: str, content: dict[str, Any]) -> None:
        self.write(name, json.dumps(strict_json(content), indent=1, allow_nan=False).encode() + b"\n")


def _open_uri(uri: str) -> tuple[Any, str]:
    """On S3 a file takes three requests unless its opening is delayed, which the URI has no option for."""
    files, root = fs.FileSystem.from_uri(uri)
    if files.type_name == "s3":
        options: Any = files.__reduce__()[1][0]
        files = fs.S3FileSystem(**options | {"allow_delayed_open": True})
    return files, root


def write_atomically(path: Path, data: bytes | pa.Buffer) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = draft_path(path)
    try:
        with open(draft, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
            if len(data) > 1 << 22 and hasattr(os, "posix_fadvise"):  # reusing its cache pages is faster than new ones
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def draft_path(path: Path) -> Path:
    """A name beside `path` that Parquet readers skip and that no other writer picks."""
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")


def strict_json(value: Any) -> Any:
    """Plain Python values, with null for a number that is not finite and ISO 8601 for a date."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    if isinstance(value, datetime):
        return value.replace(tzinfo=None).isoformat() + "Z"
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _without_secrets(location: str) -> str:
    scheme, separator, rest = location.partition("://")
    return scheme + separator + rest.rpartition("@")[2] if separator else location
