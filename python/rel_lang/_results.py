"""What a run found."""

from __future__ import annotations

import html
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

from . import _native
from ._messages import Message

if TYPE_CHECKING:
    import pandas


class Expectation(NamedTuple):
    """An `expect`, with the verdict `pass`, `fail` or `undecided`."""

    text: str
    line: int
    verdict: str


class Verification(NamedTuple):
    """What `rel verify` gives, in both its formats."""

    exit_code: int
    text: str
    json: str

    def __repr__(self) -> str:
        return self.text


class Report:
    """One `report`: a value, a sweep, or some tables."""

    def __init__(self, results: _native.Results, place: int, name: str) -> None:
        self._results, self._place, self.name = results, place, name
        self.unit, self.method, self.notes = results.about(place)

    def _only_row(self) -> tuple[float | None, float, list[float] | None]:
        row = self._results.value(self._place)
        if row is None:
            raise ValueError(f"`{self.name}` is a table, so it has no one value; use `records()` or `to_pandas()`")
        return row

    @property
    def value(self) -> float | None:
        """In its unit. It is the mean if it is uncertain, 1 or 0 for a condition, and `None` if a limit was reached."""
        return self._only_row()[0]

    @property
    def error(self) -> float:
        """How far the value may be from the truth; if it is sampled, the half-width of a 95% interval."""
        return self._only_row()[1]

    @property
    def percentiles(self) -> dict[int, float] | None:
        """The 5th, 50th and 95th, if it is uncertain."""
        found = self._only_row()[2]
        return None if found is None else dict(zip((5, 50, 95), found))

    @property
    def tables(self) -> list[str]:
        """The names of its tables. The first holds the main figures."""
        return [name for name, _, _ in self._results.tables(self._place)]

    def records(self, table: str | None = None) -> list[dict[str, float | str | bool | None]]:
        """The rows of a table. The column `x` has the error `x_error` unless it is exact, and any unit `x_unit`.

        For the column `value` those are `error` and `unit`.
        """
        tables = self._results.tables(self._place)
        found = [own for own in tables if table in (None, own[0])]
        if not found:
            raise KeyError(f"`{self.name}` has the tables {self.tables}, and no {table!r}")
        _, columns, rows = found[0]
        records: list[dict[str, float | str | bool | None]] = [{} for _ in rows]
        for column, cells in zip(columns, zip(*rows)):
            prefix = "" if column == "value" else f"{column}_"
            has_error = not prefix or any(error for _, error, _ in cells)
            has_unit = any(unit for _, _, unit in cells)
            for record, (value, error, unit) in zip(records, cells):
                record[column] = value
                if has_error:
                    record[f"{prefix}error"] = error
                if has_unit:
                    record[f"{prefix}unit"] = unit
        return records

    def to_pandas(self, table: str | None = None) -> pandas.DataFrame:
        """The same as a DataFrame."""
        import pandas

        return pandas.DataFrame(self.records(table))

    def __repr__(self) -> str:
        row = self._results.value(self._place)
        found = "a table" if row is None else f"{row[0]} ± {row[1]:.2g} {self.unit}".rstrip()
        return f"<{self.name}: {found} [{self.method}]>"


class Results(Mapping[str, Report]):
    """The reports by name, in the order written."""

    def __init__(self, results: _native.Results) -> None:
        self._results = results
        self._places: dict[str, int] = {}
        for place, name in enumerate(results.names()):
            self._places.setdefault(name, place)

    def __getitem__(self, name: str) -> Report:
        return Report(self._results, self._places[name], name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    @property
    def expectations(self) -> list[Expectation]:
        return [Expectation(*own) for own in self._results.expectations()]

    @property
    def messages(self) -> list[Message]:
        """The warnings, and any limit that was reached."""
        return [Message(*message) for message in self._results.messages()]

    @property
    def exit_code(self) -> int:
        """That of `rel run`: 0, or 1 if an expectation is not met, or 3 if a limit was reached."""
        return self._results.exit_code()

    def render(self, format: str = "text") -> str:
        """As `rel run --format` writes them."""
        return self._results.render(format)

    def __repr__(self) -> str:
        return self.render()

    def _repr_html_(self) -> str:
        # The page has styles of its own, which a frame keeps out of the notebook.
        page = html.escape(self.render("html"))
        return f'<iframe sandbox srcdoc="{page}" style="width: 100%; height: 36em; border: 0"></iframe>'
