"""A model that has been read, and the options of a run."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, TypeAlias, TypedDict, TypeVar

from . import _native
from ._messages import Message, ModelError, ModelWarning
from ._results import Results, Verification
from ._tasks import Dispatcher

if TYPE_CHECKING:
    import pandas
    from typing_extensions import Unpack

T = TypeVar("T")
Files: TypeAlias = "Mapping[str, pandas.DataFrame | str | bytes]"
Value: TypeAlias = "float | bool | str | Sequence[Value]"


class Options(TypedDict, total=False):
    """As the flags of the command. A text in `set` is an expression, such as `"3000 h"`."""

    set: Mapping[str, Value]
    files: Files
    only: str | Sequence[str]
    seed: int
    tolerance: float
    executor: Executor | None
    max_states: int
    max_events: int
    max_nodes: int
    max_entries: int
    max_values: int
    max_minutes: int


def _expression(value: Value) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, Sequence):
        return f"[{', '.join(map(_expression, value))}]"
    return str(value).lower()


def _as_bytes(files: Files) -> list[tuple[str, bytes]]:
    def encoded(content: pandas.DataFrame | str | bytes) -> bytes:
        if isinstance(content, bytes):
            return content
        if isinstance(content, str):
            return content.encode()
        return content.to_csv(index=any(name is not None for name in content.index.names)).encode()

    return [(name, encoded(content)) for name, content in files.items()]


def _error(invalid: _native.Invalid) -> ModelError:
    text, messages = invalid.args
    return ModelError(text, [Message(*message) for message in messages])


class Model:
    """It is parsed once and keeps its threads, so that running it again with other values is quick."""

    def __init__(self, path: str, text: str | None, loading: dict[str, object]) -> None:
        self._source = (path, text, loading)
        self._process = os.getpid()
        try:
            self._native = _native.Model(path, text, loading)
        except _native.Invalid as invalid:
            raise _error(invalid) from None

    def __reduce__(self) -> tuple[type[Model], tuple[str, str | None, dict[str, object]]]:
        return Model, self._source

    def __repr__(self) -> str:
        return f"<rel_lang.Model {self._source[0]}>"

    def _call(self, method: Callable[[_native.Model, dict[str, object]], T], options: Options) -> T:
        if self._process != os.getpid():
            # Threads do not survive a fork.
            self._native, self._process = _native.Model(*self._source), os.getpid()
        given: dict[str, object] = dict(options)
        if "set" in options:
            given["set"] = [(name, _expression(value)) for name, value in options["set"].items()]
        if "files" in options:
            given["files"] = _as_bytes(options["files"])
        if isinstance(options.get("only"), str):
            given["only"] = [options["only"]]
        given.pop("executor", None)
        executor = options.get("executor")
        dispatcher = None if executor is None else Dispatcher(executor)
        try:
            return method(self._native, given if dispatcher is None else {**given, "executor": dispatcher})
        except _native.Invalid as invalid:
            raise dispatcher.failure if dispatcher and dispatcher.failure else _error(invalid) from None
        finally:
            if dispatcher:
                dispatcher.close()

    def run(self, **options: Unpack[Options]) -> Results:
        """Solves the reports and tests the expectations. Each warning, and each limit reached, is a `ModelWarning`."""
        results = Results(self._call(_native.Model.run, options))
        for message in results.messages:
            warnings.warn(str(message), ModelWarning, stacklevel=2)
        return results

    def check(self, **options: Unpack[Options]) -> list[Message]:
        """Looks for the mistakes that only some state shows, without solving. Gives the warnings."""
        return [Message(*message) for message in self._call(_native.Model.check, options)]

    def verify(self, **options: Unpack[Options]) -> Verification:
        """Solves each report by every method that can, and compares the values."""
        return Verification(*self._call(_native.Model.verify, options))

    def explain(self, **options: Unpack[Options]) -> str:
        """Says how each report would be solved, why, and how large its model is."""
        return self._call(_native.Model.explain, options)


def _opened(path: str, text: str | None, files: Files | None, threads: int, max_file_mib: int) -> Model:
    model = Model(path, text, {"files": _as_bytes(files or {}), "threads": threads, "max_file_mib": max_file_mib})
    model._call(_native.Model.warnings, {})
    return model


def load(
    path: str | os.PathLike[str], *, files: Files | None = None, threads: int = 0, max_file_mib: int = 256
) -> Model:
    """Reads and checks a `.rel` file. `files` take the place of those that it names. 0 threads is one for each core."""
    return _opened(os.fspath(path), None, files, threads, max_file_mib)


def loads(
    text: str, *, path: str = "model.rel", files: Files | None = None, threads: int = 0, max_file_mib: int = 256
) -> Model:
    """The same for the text of a model. Messages name it by `path`, and its files are relative to that."""
    return _opened(path, text, files, threads, max_file_mib)
