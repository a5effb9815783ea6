"""What the models that run a user's own function or program have in common."""

from typing import Annotated, Any, ClassVar

from ....core.errors import InputError
from ...model import RESERVED_COLUMNS, Model
from ...schema import units
from ...schema.files import SentFile
from ...schema.measures import Measure, Number
from ...schema.sections import read_by

_NUMBER = Measure(units.NUMBER)


def _read_input(raw: Any) -> Any:
    if isinstance(raw, list):
        return [_read_input(item) for item in raw]
    return raw if isinstance(raw, str | int) else _NUMBER.read_field(raw)


class External(Model):
    inputs: dict[str, Annotated[Number, read_by(_read_input)]] = {}
    files: list[SentFile] = []
    timeout: Annotated[float, Measure(units.SECONDS, above=0, batched=False)] | None = None

    is_users_code: ClassVar[bool] = True
    may_run_extra_cases: ClassVar[bool] = False  # a case may be costly, or leave files behind

    def differs_from_default(self, key: str) -> bool:
        """The timeout decides no result, so it may be raised to retry the cases that ran into it."""
        return key != "timeout" and super().differs_from_default(key)

    def require_free_names(self, key: str) -> None:
        for name in (output.name for output in self.outputs() if output.name in RESERVED_COLUMNS):
            raise InputError(f'has an output called "{name}", which is a column of every table. Rename it.', key)
