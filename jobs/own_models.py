"""A user's own model class, from a file beside the job or from an installed package."""

import inspect
from dataclasses import dataclass
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, ClassVar

from ..core.errors import InputError
from .model import Model
from .schema.files import Folder, InputFile, SentFile, file_digest
from .schema.sections import Section, inside
from .user_code import describe, load_module, read_function, require_code_allowed

GROUP = "orbitsweep.models"


class OwnModel(Model):
    """The base of a user's class, which `orbitsweep.api` calls Model."""

    files: list[SentFile] = []
    is_users_code: ClassVar[bool] = True


class _Companions(Section):
    files: list[SentFile] = []


@dataclass(frozen=True)
class Code:
    """Where a model's class comes from. Unpickling this loads the file, so it must be pickled before the model."""

    meaning: str  # for the job's hash
    file: InputFile | None = None
    companions: tuple[InputFile, ...] = ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self.file:
            load_module(self.file, self.companions)


def installed_models() -> dict[str, EntryPoint]:
    return {point.name.lower(): point for point in entry_points(group=GROUP)}


def read_own_model(raw: dict[str, Any], folder: Folder) -> tuple[Model, Code]:
    kind = raw["kind"].strip()
    with inside("kind"):
        require_code_allowed(folder)
    if ":" in kind or kind.lower().endswith(".py"):
        companions = tuple(_Companions.read({"files": raw.get("files", [])}, folder).files)
        with inside("kind"):
            named = read_function(kind, folder, "model.py:MyModel")
            found, code = named.load(companions, "class"), Code(named.meaning, named.file, companions)
    else:
        kind = kind.lower()
        with inside("kind"):
            found, code = _load_installed(installed_models()[kind])
    if not (inspect.isclass(found) and issubclass(found, OwnModel)):
        raise InputError(f'"{kind}" is not a model. Make it a subclass of orbitsweep.api.Model.', "kind")
    if inspect.isabstract(found):
        raise InputError(f'"{kind}" lacks {" and ".join(sorted(found.__abstractmethods__))}. Define that.', "kind")
    try:
        return found.read(raw | {"kind": kind}, folder), code
    except InputError:
        raise
    except Exception as error:
        raise raised_by_own_model(error).inside("kind") from None


def raised_by_own_model(error: BaseException) -> InputError:
    return InputError(f"raised {describe(error)} for the job as written. Correct the class or the job.")


def _load_installed(point: EntryPoint) -> tuple[Any, Code]:
    try:
        found = point.load()
    except (Exception, SystemExit) as error:
        raise InputError(f"loading {point.value} raised {describe(error)}. Mend or reinstall its package.") from None
    source = inspect.getsourcefile(found) if inspect.isclass(found) else None
    digest = file_digest(Path(source)) if source and Path(source).is_file() else ""
    return found, Code(f"{point.value} {point.dist.version if point.dist else ''} sha256:{digest}")
