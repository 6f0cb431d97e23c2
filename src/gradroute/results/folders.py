"""Results folders: naming, locking and clearing them without touching the user's own files."""

import json
import os
import re
import sys
import time
from collections.abc import Container, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from gradroute._util import progress
from gradroute._util.errors import InputError
from gradroute.io.writing import json_text, write_atomically

MANIFEST = "manifest.json"
FIGURE_FORMATS = ("png", "svg", "pdf")

# Release 0.1.0 wrote none of these, so a manifest always lists those that are ours.
_ALWAYS_LISTED = (
    "pairs.csv",
    "paths.csv",
    "path_steps.csv",
    "path_tables.csv",
    "fractions.csv",
    "delays.csv",
    "flows.dot",
    "changes.csv",
    "flow-list.csv",
    "completion*.csv",
    "long_flows.csv",
    "window.csv",
    "peak_ratios.csv",
    "overall.csv",
    "animation.gif",
    "table.tex",
    "table.md",
    "trace-[0-9]*.csv",
    "sizes-[0-9]*.csv",
)
_RESULT_FILES = (
    "summary.json", "scenario.toml", "network.json", "demands.csv", "demands-[0-9]*.csv",
    "timeseries.csv", "links.csv", "routing.csv", "utilization.csv", "flows.graphml", "rows.csv",
    "runs.csv", "tables.csv", "tables.md", "report.html", MANIFEST,
    *_ALWAYS_LISTED,
)  # fmt: skip
_FIGURES = (
    "overview", "delay", "gap", "flows", "estimates", "map", "failures", "distribution",
    "fractions", "busiest", "peak", "figure-3.*",
    "completion", "completion-*", "goodput", "window", "networks", "peak-ratio", "ranking",
)  # fmt: skip
_STORED_RUN = re.compile(r"[0-9a-f]{24}\.json")

_held: ContextVar[dict[Path, int] | None] = ContextVar("held", default=None)


def default_folder(name: str, kind: str, identity: str) -> Path:
    """The default results folder, named with the hash `identity` so that a rerun resumes there."""
    stem = re.sub(r"[^\w.-]+", "-", name).strip("-.")[:60]
    return Path("results") / "-".join(filter(None, [stem, kind, identity[:8]]))


def read_json(path: Path) -> Any:
    """The file's content, or None if it is absent or damaged."""
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return None


def _ours(folder: Path) -> list[Path]:
    patterns = [
        *_RESULT_FILES,
        *(f"{name}.{end}" for name in _FIGURES for end in FIGURE_FORMATS),
    ]
    return sorted(path for path in folder.iterdir() if _matches(path, patterns))


def _matches(path: Path, patterns: Iterable[str]) -> bool:
    return any(fnmatch(path.name, pattern) for pattern in patterns)


def _manifest(folder: Path) -> dict[str, Any]:
    manifest = read_json(folder / MANIFEST)
    return manifest if isinstance(manifest, dict) else {}


@contextmanager
def holding_claims() -> Iterator[None]:
    """A context that holds the locks taken by `claim_folder`, until the outermost one exits."""
    if _held.get() is not None:
        yield
        return
    locks: dict[Path, int] = {}
    token = _held.set(locks)
    try:
        yield
    finally:
        _held.reset(token)
        for descriptor in locks.values():
            os.close(descriptor)


def _lock(folder: Path, identity: str) -> None:
    """Lock a results folder against other processes.

    If it is already locked for the same inputs (`identity`), wait. Otherwise raise `InputError`.
    """
    locks = _held.get()
    if sys.platform == "win32" or locks is None or folder.resolve() in locks:
        return
    import fcntl

    descriptor = locks[folder.resolve()] = os.open(folder, os.O_RDONLY)
    while True:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        except BlockingIOError:
            if _manifest(folder).get("identity", identity) != identity:
                os.close(locks.pop(folder.resolve()))
                raise InputError(
                    f"{folder}: other work is writing its results here; choose another --out"
                ) from None
        except OSError:  # a file system without locks
            return
        progress.report(f"waiting for the same work to finish in {folder}")
        time.sleep(0.05)


@holding_claims()
def claim_folder(
    folder: Path, identity: str, overwrite: bool, related: Container[str] = ()
) -> None:
    """Create and lock a results folder before any work is done.

    `identity` is a hash of the work's inputs. Earlier results with the same hash are kept, so that
    the work can resume. If their hash is in `related`, only their finished runs are kept. Any other
    results are deleted if `overwrite` is set, and otherwise raise `InputError`. The user's own
    files are left alone.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file; the results need a folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (PermissionError, NotADirectoryError, FileExistsError) as error:
        raise InputError(f"{folder}: cannot create the folder: {error.strerror}") from None
    _lock(folder, identity)
    manifest = _manifest(folder)
    held = manifest.get("identity")
    if held == identity:
        return
    if (taken := _ours(folder)) and not overwrite and held not in related:
        what = "results of a different scenario or command" if manifest else taken[0].name
        raise InputError(
            f"{folder}: it already holds {what}; choose another --out, or add --overwrite"
        )
    if manifest:
        _clear(folder, _written(folder, manifest), keep_runs=held in related)
    write_atomically(folder / MANIFEST, json_text({"identity": identity, "files": []}))


def _written(folder: Path, manifest: dict[str, Any]) -> set[str]:
    """The files that belong to the stored results, as opposed to user files of the same names."""
    if isinstance(listed := manifest.get("files"), list):
        return set(map(str, listed))
    # Release 0.1.0 did not list them, so they are told from the kind of result and its scenario.
    summary = read_json(folder / "summary.json")
    kind = summary.get("kind") if isinstance(summary, dict) else None
    names = {path.name for path in _ours(folder) if not _matches(path, _ALWAYS_LISTED)}
    if kind not in ("run", "optimum"):
        names -= {"links.csv", "routing.csv"}
    inputs = {name for name in names if name.startswith(("demands", "network", "tables.csv"))}
    if kind not in ("run", "compare", "sweep") or "scenario.toml" not in names:
        return names - inputs - {"scenario.toml"}
    scenario = (folder / "scenario.toml").read_text(encoding="utf-8", errors="replace")
    return names - {name for name in inputs if f'"{name}"' not in scenario}


def _clear(folder: Path, names: set[str], keep_runs: bool) -> None:
    """Delete the old results, starting with the summary that marks them as complete."""
    (folder / "summary.json").unlink(missing_ok=True)
    for path in folder.iterdir():
        if path.name in names and path.name != MANIFEST and path.is_file():
            path.unlink()
    if not keep_runs:
        for path in folder.glob("runs/*.json"):
            if _STORED_RUN.fullmatch(path.name):
                path.unlink()
        with suppress(OSError):
            (folder / "runs").rmdir()


def write_files(folder: Path, files: Iterable[tuple[str, str | bytes | Iterable[str]]]) -> None:
    """Write each file atomically, and list it in the manifest if the folder was claimed."""
    names = set()
    try:
        for name, content in files:
            write_atomically(folder / name, content)
            names.add(name)
    finally:
        manifest = _manifest(folder)
        if isinstance(listed := manifest.get("files"), list) and names - set(map(str, listed)):
            manifest["files"] = sorted(names | set(map(str, listed)))
            write_atomically(folder / MANIFEST, json_text(manifest))
