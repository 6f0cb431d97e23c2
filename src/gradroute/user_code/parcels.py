"""Sending a user's objects to another process, which may not be able to import their code."""

import io
import pickle
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from types import ModuleType
from typing import Any

import cloudpickle

from gradroute.model.errors import InputError
from gradroute.model.importing import also_searching, is_library


@dataclass(frozen=True)
class Source:
    """A module's file: the folder that it is imported from, its path there, and its content."""

    root: str
    path: PurePosixPath
    content: bytes

    def is_here(self) -> bool:
        file = Path(self.root, self.path)
        return file.is_file() and file.read_bytes() == self.content


@dataclass(frozen=True)
class Parcel:
    """A pickle that holds the user's code, unless it refers `by_name` to modules in `sources`."""

    pickled: bytes
    by_name: bool = False
    sources: dict[str, Source] = field(default_factory=dict)

    @contextmanager
    def opened(self) -> Iterator[Any]:
        """The value. Modules that are not on this machine are in a folder until the block ends."""
        if all(source.is_here() for source in self.sources.values()):
            yield self._load(list(dict.fromkeys(each.root for each in self.sources.values())))
            return
        with tempfile.TemporaryDirectory() as folder:
            for source in self.sources.values():
                Path(folder, source.path).parent.mkdir(parents=True, exist_ok=True)
                Path(folder, source.path).write_bytes(source.content)
            yield self._load([folder])

    def _load(self, folders: list[str]) -> Any:
        with also_searching(folders, first=True):
            # A worker outlives the edits between one comparison and the next.
            held = {name: sys.modules.pop(name) for name in self.sources if name in sys.modules}
            try:
                return pickle.loads(self.pickled)
            finally:
                sys.modules.update(held)


class Packer:
    """Packs values with the code of the user's modules, and of `packages` even if installed."""

    def __init__(self, packages: set[str]) -> None:
        self._modules = {
            name: module
            for name, module in list(sys.modules.items())
            if type(module) is ModuleType
            and module.__name__ == name != "__main__"
            and (name.partition(".")[0] in packages or not is_library(module))
        }

    def pack(self, value: Any) -> Parcel:
        """By value if it can be, since the files may have changed since they were imported."""
        try:
            return Parcel(self._by_value(value))
        except Exception as error:
            first_error = error
        for dumps in (cloudpickle.dumps, pickle.dumps):
            try:
                return Parcel(dumps(value), True, self._sources())
            except Exception:
                continue
        raise InputError(
            f"it cannot be sent to another process ({first_error}); "
            "pass a function that makes it, or run with one job"
        )

    def _by_value(self, value: Any) -> bytes:
        registered = cloudpickle.list_registry_pickle_by_value()
        added = [module for name, module in self._modules.items() if name not in registered]
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        try:
            _Pickler(stream := io.BytesIO(), self._modules).dump(value)
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)
        return stream.getvalue()

    def _sources(self) -> dict[str, Source]:
        sources = {}
        for name, module in self._modules.items():
            file = Path(vars(module).get("__file__") or "")
            if file.suffix == ".py" and file.is_file() and not is_library(module):
                depth = name.count(".") + (file.stem == "__init__")
                root = file.absolute().parents[depth]
                path = PurePosixPath(*file.absolute().relative_to(root).parts)
                sources[name] = Source(str(root), path, file.read_bytes())
        return sources


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Makes a module before filling it, so that a package and its modules may name each other."""

    def __init__(self, stream: io.BytesIO, modules: dict[str, ModuleType]) -> None:
        super().__init__(stream)
        self._modules = modules

    def reducer_override(self, value: Any) -> Any:
        if type(value) is ModuleType and value.__name__ in self._modules:
            left_out = ("__builtins__", "__loader__", "__spec__")
            content = {key: each for key, each in vars(value).items() if key not in left_out}
            return ModuleType, (value.__name__,), content
        return super().reducer_override(value)
