"""Lists of typed rows, and the row types that only Python has."""

import datetime as dt
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, SupportsIndex, TypeVar, get_args, overload

import msgspec

from publisher.messages import Basis, Constituent

if TYPE_CHECKING:
    import pandas

Row = TypeVar("Row", bound=msgspec.Struct)

_SHOWN = 3


class Holding(Constituent, frozen=True, kw_only=True):
    """A security in `symbol` at the close of `date`. The last four keys are its composition's."""

    symbol: str
    date: dt.date
    revision: int | None = None
    basis: Basis | None = None
    cash_usd: float | None = None
    divisor: float | None = None


class ImportedFile(msgspec.Struct, frozen=True, kw_only=True):
    """What a file was taken for, and how many of its records were new, changed or as stored."""

    name: str
    kind: str
    rows: int
    new: int
    changed: int
    unchanged: int
    notes: list[str]


class Rows(list[Row]):
    """A list of rows of one type, whose fields are named as in the JSON."""

    def __init__(self, row_type: type[Row], rows: Iterable[Row] = ()) -> None:
        super().__init__(rows)
        self._row_type = row_type

    @overload
    def __getitem__(self, place: SupportsIndex, /) -> Row: ...
    @overload
    def __getitem__(self, place: slice, /) -> "Rows[Row]": ...
    def __getitem__(self, place: Any, /) -> Any:
        found = super().__getitem__(place)
        return Rows(self._row_type, found) if isinstance(place, slice) else found

    def __repr__(self) -> str:
        """Short, since a notebook prints it and there may be years of rows."""
        if len(self) <= 2 * _SHOWN:
            return "[" + ",\n ".join(map(repr, self)) + "]"
        first, last = repr(self[:_SHOWN])[:-1], repr(self[-_SHOWN:])[1:]
        return f"{first},\n ... {len(self) - 2 * _SHOWN:,} more ...\n {last}"

    def to_pandas(self) -> "pandas.DataFrame":
        """A column for each field. Dates are `datetime64`, and a missing figure is NaN."""
        try:
            import pandas
        except ImportError as error:
            raise ImportError("to_pandas() needs pandas: pip install pandas") from error
        columns = {}
        for field in msgspec.structs.fields(self._row_type):
            values = [getattr(row, field.name) for row in self]
            kinds = {field.type, *get_args(field.type)}
            if kinds & {dt.date, dt.datetime}:
                columns[field.name] = pandas.to_datetime(values, utc=dt.datetime in kinds)
            else:
                columns[field.name] = pandas.Series(values, dtype=float if float in kinds else None)
        return pandas.DataFrame(columns)
