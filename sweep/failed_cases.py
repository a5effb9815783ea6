"""The folders that the first failed cases of a user's program left, kept in the run folder for a look."""

import re

from ..jobs.model import MOST_FOLDERS_KEPT
from ..results.store import Store

FAILED = "failed"


class FailedCases:
    def __init__(self, store: Store) -> None:
        self._store = store
        self.kept = {int(match[1]) for name in store.names(FAILED) if (match := re.fullmatch(r"case-(\d+)", name))}

    def offer(self, remains: dict[int, dict[str, bytes]]) -> None:
        first = set(sorted(self.kept | remains.keys())[:MOST_FOLDERS_KEPT])
        self._remove(self.kept - first)
        for case in first & remains.keys():
            for name, content in remains[case].items():
                self._store.write(f"{FAILED}/case-{case}/{name}", content)
        self.kept = first

    def forget(self, cases: range) -> None:
        """Those that have been run again."""
        self._remove({case for case in self.kept if case in cases})

    def _remove(self, cases: set[int]) -> None:
        for case in cases:
            self._store.remove_folder(f"{FAILED}/case-{case}")
        self.kept -= cases
