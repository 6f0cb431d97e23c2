"""Sending a user's objects to a worker process, which may not be able to import their code."""

import io
import pickle
import sys
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from gradroute._util.errors import InputError
from gradroute.plugins.loading import also_searching, is_library


@dataclass(frozen=True)
class Payload:
    """A value pickled for a worker, with the user's code either included or only named.

    Attributes:
        by_name: Whether the pickle only names the user's classes and functions.
        folders: For a pickle by name, the folder from which each user module is imported.
    """

    pickled: bytes
    by_name: bool = False
    folders: dict[str, str] = field(default_factory=dict)

    def load(self) -> Any:
        """Unpickle the value, importing afresh any of the user's modules that it names.

        A worker may hold versions of them from before an edit.
        """
        with also_searching(list(dict.fromkeys(self.folders.values())), first=True):
            held = {name: sys.modules.pop(name) for name in self.folders if name in sys.modules}
            try:
                return pickle.loads(self.pickled)
            finally:
                sys.modules.update(held)


class Packer:
    """Pickles values for a worker, together with the code of the user's modules.

    The `packages` count as the user's code even if they are installed.
    """

    def __init__(self, packages: set[str]) -> None:
        self._modules = {
            name: module
            for name, module in list(sys.modules.items())
            if type(module) is ModuleType
            and module.__name__ == name != "__main__"
            and (name.partition(".")[0] in packages or not is_library(module))
        }

    def pack(self, value: Any) -> Payload:
        """Pickle `value` with the user's code included or, if that fails, only named.

        Including the code is safer, since its file may have changed since it was imported.
        """
        try:
            return Payload(self._by_value(value))
        except Exception as error:
            first_error = error
        for dumps in (cloudpickle.dumps, pickle.dumps):
            try:
                return Payload(dumps(value), True, self._import_folders())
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

    def _import_folders(self) -> dict[str, str]:
        folders = {}
        for name, module in self._modules.items():
            file = Path(vars(module).get("__file__") or "")
            if file.suffix == ".py" and file.is_file() and not is_library(module):
                depth = name.count(".") + (file.stem == "__init__")
                folders[name] = str(file.absolute().parents[depth])
        return folders


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """A pickler that includes the whole contents of the given `modules`, not just their names.

    Each module is created before it is filled, so that a package and its modules may refer to each
    other.
    """

    def __init__(self, stream: io.BytesIO, modules: dict[str, ModuleType]) -> None:
        super().__init__(stream)
        self._modules = modules

    def reducer_override(self, value: Any) -> Any:
        if type(value) is ModuleType and value.__name__ in self._modules:
            left_out = ("__builtins__", "__loader__", "__spec__")
            content = {key: each for key, each in vars(value).items() if key not in left_out}
            return ModuleType, (value.__name__,), content
        return super().reducer_override(value)
