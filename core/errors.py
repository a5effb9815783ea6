"""The errors that reach a user."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Something the user gave cannot be used. The message says what to change."""

    def __init__(self, problem: str, field: str = "", file: str = "") -> None:
        super().__init__(problem, field, file)
        self.problem, self.field, self.file = problem, field, file

    def __str__(self) -> str:
        """One line, whatever the user's own text in it holds."""
        text = ": ".join(part for part in (self.file, self.field, self.problem) if part)
        return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)

    def inside(self, parent: str = "", file: str = "") -> "InputError":
        """The same error, seen from the table or the file that holds its field."""
        return InputError(self.problem, ".".join(part for part in (parent, self.field) if part), self.file or file)


class RunError(RuntimeError):
    """A valid job could not be finished. What was stored is kept, and running it again resumes."""


class MachineFault(RunError):
    """This machine could not do the work, for lack of a module, memory or disk. That is no result to store."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists them."""
    choices = list(known)
    spelt = {choice.lower(): choice for choice in choices}
    if nearest := difflib.get_close_matches(word.lower(), spelt, n=1, cutoff=0.65):
        return f'Did you mean "{spelt[nearest[0]]}"?'
    return f"Choose from: {', '.join(choices)}." if choices else "There are none to choose from."
