"""The progress of long shards, which is kept in the run folder until their parts are."""

import contextlib
from dataclasses import dataclass

import xxhash

from ..jobs.revisions import REVISION
from ..results.outages import StorageError
from ..results.store import Store

PROGRESS = ".progress"
_CHECKSUM_BYTES = 8


@dataclass
class StoredCheckpoint:
    """It only saves time, so one that is damaged or cannot be written is no error."""

    store: Store
    shard: int
    job_hash: str
    exists: bool = False

    @property
    def name(self) -> str:
        return f"{PROGRESS}/{self.shard}"

    def _checksum(self, progress: bytes) -> bytes:
        return xxhash.xxh3_64_digest(f"{self.job_hash} {REVISION} {self.shard}".encode() + progress)

    def read(self) -> bytes | None:
        try:
            data = self.store.read(self.name).to_pybytes()
            self.exists = True
        except OSError:
            return None
        checksum, progress = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
        return progress if checksum == self._checksum(progress) else None

    def write(self, progress: bytes) -> None:
        with contextlib.suppress(StorageError):
            self.store.write(self.name, self._checksum(progress) + progress)
            self.exists = True
