"""Where a script's paths lead on this computer. Most were written on another one."""

import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath

from moransi_cli.data.paths import expanded, folded
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError
from moransi_cli.syntax.words import shown

_REMOTE = re.compile(r"//|[A-Za-z][\w+.-]+://")
_ROOTED = re.compile(r"/|~|[A-Za-z]:|(?:…+|\.{3,})(?:/|$)")
"""Published scripts often have dots in place of the author's folders."""
_MAX_PARTS_TRIED = 20
_MAX_DEPTH = 50


class PathResolver:
    """`cd` moves only the script's own folder, never that of the process."""

    def __init__(self, home: Path, diagnostics: Diagnostics, is_file: Callable[[Path], bool]) -> None:
        """`home` is the folder of the script."""
        self._home = home
        self._folder = Path()
        self._folders_left: list[Path] = []
        """Those that the script was in before a `cd` to a folder that is not here. Its files may still be there."""
        self._diagnostics = diagnostics
        self._is_file = is_file
        self._substitutes: dict[Path, str] = {}
        """Each file here that stands for one on another computer, with the path there."""
        self._inputs: set[Path] = set()

    @property
    def folder(self) -> Path:
        return self._folder.absolute()

    def change_folder(self, typed: str, must_exist: bool) -> None:
        """A script may try several folders under `capture`, and then one that is not there must fail."""
        path = _with_forward_slashes(typed)
        folder = self._search(path, os.path.isdir) or self._beside_parent(path, os.path.isdir)
        if folder is None and must_exist and not self.is_foreign(typed):
            raise MoransiError(f"There is no folder {shown(typed)}.")
        is_here = folder is not None and not self.is_foreign(typed)
        self._folders_left = [] if is_here else list(dict.fromkeys([self._folder, *self._folders_left]))
        if folder is None and self.is_foreign(typed):
            folder = self._home
        if folder is None:
            folder = self._as_typed(path)
            self._diagnostics.warn(
                f"There is no folder {shown(typed)}, so files are looked for beside the script, and none is saved "
                "there. Create it, or change this line."
            )
        if folder != self._as_typed(path):
            self._diagnostics.note(f"{typed} is not on this computer; the script goes on in {folder.absolute()}.")
        self._folder = folder

    def input_path(self, typed: str, *extensions: str) -> Path:
        """A file to read. A name without an extension gets each of these in turn."""
        path = _with_forward_slashes(typed)
        has_extension = bool(PurePosixPath(path).suffix)
        names = [path] if has_extension else [*(path + extension for extension in extensions), path]
        for name in names:
            if match := self._search(name, self._is_file) or self._beside_parent(name, self._is_file):
                if match != self._as_typed(name):
                    self._report_substitute(match, name, typed)
                self._inputs.add(match)
                return match
        if extensions and not has_extension:
            path += extensions[0]
        elif extensions and (match := self._search(path + extensions[0], self._is_file)):
            # The dot was part of the name.
            return match
        hint = "Download it, and put it there" if _REMOTE.match(path) else "Put it there, or correct the path"
        raise MoransiError(f"{path} is not found, nor a file of that name in {self._home.absolute()}. {hint}.")

    def output_path(self, typed: str, extension: str = "") -> Path:
        """A file to write."""
        path = _with_forward_slashes(typed)
        if not PurePosixPath(path).suffix:
            path += extension
        if not self.is_foreign(typed):
            as_typed = self._as_typed(path)
            # A name in another case is the same file only if the script has read it so.
            if not self._is_file(as_typed) and (read_before := _as_on_disk(as_typed, self._inputs.__contains__)):
                return read_before
            return (_as_on_disk(as_typed.parent, os.path.isdir) or as_typed.parent) / as_typed.name
        folder = self._search(folder_of(path), os.path.isdir) or self._home
        match = self._search(path, self._is_file) or folder / PurePosixPath(path).name
        self._report_substitute(match, path, typed)
        return match

    def local_folder(self, typed: str) -> Path | None:
        """The folder of a file as it is typed. None if that is on another computer."""
        path = typed.replace("\\", "/")
        if not path.strip() or "\0" in path or self.is_foreign(path):
            return None
        return self._as_typed(path).parent

    def is_folder(self, typed: str) -> bool:
        return self._search(_with_forward_slashes(typed), os.path.isdir) is not None

    def is_foreign(self, typed: str) -> bool:
        """An address, or a full path whose folder is not here."""
        path = _with_forward_slashes(typed)
        if _REMOTE.match(path):
            return True
        if not _ROOTED.match(path):
            return False
        folder = expanded(path).parent
        # A file in / mostly comes from an empty macro, but the root of a drive is a place like any other.
        is_bare_root = folder == folder.parent and not folder.drive
        return not folder.is_absolute() or is_bare_root or not os.path.isdir(folder)  # noqa: PTH112

    def _as_typed(self, path: str) -> Path:
        return self._folder / expanded(path)

    def _search(self, path: str, exists: Callable[[Path], bool]) -> Path | None:
        return next(filter(None, (_as_on_disk(candidate, exists) for candidate in self._candidates(path))), None)

    def _beside_parent(self, path: str, exists: Callable[[Path], bool]) -> Path | None:
        """A script in `project/Code` may mean `project/Data` by someone else's `.../Data`."""
        if not self.is_foreign(path):
            return None
        project = Path(os.path.normpath(self._home / os.pardir))
        candidates = (_as_on_disk(project.joinpath(*tail), exists) for tail in _tails(path))
        # A file's name alone is too little to go by.
        return next((match for match in candidates if match and (match.is_dir() or match.parent != project)), None)

    def _candidates(self, path: str) -> Iterator[Path]:
        if not _REMOTE.match(path):
            yield self._as_typed(path)
        if self.is_foreign(path):
            for tail in _tails(path):
                yield from (folder.joinpath(*tail) for folder in (self._home, self._folder, *self._folders_left))
        elif not _ROOTED.match(path):
            yield from (folder / path for folder in (self._home, *self._folders_left))

    def _report_substitute(self, match: Path, path: str, typed: str) -> None:
        if str(match) != typed:
            self._diagnostics.note(f"{match} stands for {typed}.")
        if not self.is_foreign(path):
            return
        other = self._substitutes.setdefault(match, path)
        if folded(other) != folded(path):
            self._diagnostics.warn(
                f"{match} stands for both {other} and {path}. If they differ, give each its own folder."
            )


def _tails(path: str) -> list[list[str]]:
    """The last parts of a full path, from many to few."""
    parts = [part for part in PurePosixPath(path).parts[1:] if part != ".."][-_MAX_PARTS_TRIED:]
    return [parts[start:] for start in range(len(parts))]


def folder_of(path: str) -> str:
    """The root of a drive keeps its slash, since to Windows D: alone is the current folder of that drive."""
    folder = str(PurePosixPath(path).parent)
    return folder + "/" if re.fullmatch("[A-Za-z]:", folder) else folder


def _with_forward_slashes(typed: str) -> str:
    if "\0" in typed or not typed.strip():
        raise MoransiError("The name of a file or folder is missing here. Check any macro that should hold it.")
    return typed.replace("\\", "/")


def _as_on_disk(path: Path, exists: Callable[[Path], bool]) -> Path | None:
    """Windows and macOS ignore case, so their scripts may spell a name otherwise than the disk does."""
    if exists(path):
        return path
    if path.parent == path or len(path.parts) > _MAX_DEPTH:
        return None
    folder = _as_on_disk(path.parent, os.path.isdir)
    if folder is None:
        return None
    try:
        alike = [entry for entry in folder.iterdir() if folded(entry.name) == folded(path.name)]
    except OSError:
        return None
    return alike[0] if len(alike) == 1 and exists(alike[0]) else None
