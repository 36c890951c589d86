"""A script's files. Each output is first a temporary file, which takes its place only if that loses nothing."""

import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

from moransi_cli.data.change_detection import file_stamp
from moransi_cli.data.layers.sidecar_files import files_of
from moransi_cli.data.paths import folded, real_path, same_file
from moransi_cli.data.writing.safe_write import atomic_write, check_writable
from moransi_cli.diagnostics import Diagnostics, Message
from moransi_cli.errors import MoransiError
from moransi_cli.stata.path_resolution import PathResolver
from moransi_cli.stata.skipped_outputs import Cause, MissingFile, Unavailable
from moransi_cli.stata.statement_effects import Changes


@dataclass(frozen=True)
class _SkippedFile:
    """A file that a skipped statement names."""

    name: str
    """It may have wildcards."""
    folder: Path | None
    """None if it may be in any."""
    cause: Cause
    is_download: bool = False

    def fits(self, path: Path) -> bool:
        if self.folder and folded(str(real_path(path.parent))) != folded(str(self.folder)):
            return False
        pattern = folded(self.name).replace("[", "[[]")
        # A statement adds its own extension to a name without one, and the dot may be part of the name.
        return fnmatchcase(folded(path.name), pattern) or fnmatchcase(folded(path.stem), pattern)


class ScriptFiles:
    def __init__(self, home: Path, diagnostics: Diagnostics, cleanup: ExitStack) -> None:
        self.paths = PathResolver(home, diagnostics, self._exists)
        self._diagnostics = diagnostics
        self._cleanup = cleanup
        self._inputs: dict[Path, object] = {}
        """The user's files that were read, each with its stamp."""
        self._made_by_script: set[Path] = set()
        self._pending: dict[Path, Path] = {}
        """Each output that is not yet in its place, with its temporary file."""
        self._final_folders: dict[str, str] = {}
        """For messages: the folder that each temporary one stands for."""
        self._temporary_folders: set[Path] = set()
        self._held: dict[Path, Path] = {}
        """Each output that only the script sees, with its temporary file. The file on disk stays as it is."""
        self._skipped_outputs: list[_SkippedFile] = []
        self._n_skipped_when_written: dict[Path, int] = {}
        """Only the skipped statements after a file was written make it unavailable."""
        self._skipped_inputs: list[_SkippedFile] = []
        self._skipped_folders: list[_SkippedFile] = []
        self._may_have_made_any: Cause | None = None

    def read(self, typed: str, *extensions: str) -> Path:
        """Find a file that the script is to read, and protect it from being overwritten."""
        path = self.find(typed, *extensions)
        self.protect(path)
        return path

    def find(self, typed: str, *extensions: str) -> Path:
        name = PurePosixPath(typed.replace("\\", "/")).name
        folder = self.paths.local_folder(typed) or self.paths.folder
        try:
            path = self.paths.input_path(typed, *extensions)
        except MoransiError as error:
            cause = self._may_have_made_any
            for extension in ("", *extensions):
                if skipped := self._skipped_output(folder / (name + extension)):
                    if not any(other.is_download and other.cause == skipped.cause for other in self._skipped_outputs):
                        raise Unavailable(f"the file {typed}", skipped.cause) from None
                    cause = skipped.cause
            if cause:
                raise MissingFile(str(error), cause) from None
            raise
        self.require_available(path)
        if path.suffix.lower() == ".shp":
            self.require_available(path.with_suffix(".dbf"))
        if real_path(path) not in self._n_skipped_when_written:
            # Stata would have found the skipped statement's file first.
            self.require_available(folder / path.name)
        return path

    def require_available(self, path: Path) -> None:
        """A copy on disk may be older than the file that a skipped statement would have written."""
        skipped = self._skipped_output(path)
        if skipped and not skipped.is_download:
            raise Unavailable(f"the file {path}", skipped.cause)
        if skipped:
            text = f"{path.name} is read as it is on disk, though {skipped.cause}, which is skipped, may replace it."
            is_named = "*" not in skipped.name
            self._diagnostics.add(Message(f"{text} Check that it is up to date.", is_warning=is_named))

    def _skipped_output(self, path: Path) -> _SkippedFile | None:
        if not self._skipped_outputs or "\0" in str(path):
            return None
        since = self._skipped_outputs[self._n_skipped_when_written.get(real_path(path), 0) :]
        fitting = [skipped for skipped in reversed(since) if skipped.fits(path)]
        # One that is named and written says more than one that may have been fetched.
        return min(fitting, key=lambda skipped: (skipped.is_download, "*" in skipped.name), default=None)

    def lose(self, changes: Changes, cause: Cause) -> None:
        self._skipped_outputs += [self._skipped_file(typed, cause) for typed in changes.files]
        self._skipped_outputs += [self._skipped_file(typed, cause, is_download=True) for typed in changes.downloads]
        self._skipped_folders += [self._skipped_file(typed, cause) for typed in changes.folders]
        if changes.unnamed:
            self._may_have_made_any = cause

    def protect_skipped_input(self, typed: str, cause: Cause) -> None:
        """A file is not overwritten just because the statement that reads it was skipped."""
        self._skipped_inputs.append(replace(self._skipped_file(typed, cause), folder=None))

    def _skipped_file(self, typed: str, cause: Cause, is_download: bool = False) -> _SkippedFile:
        folder = None if "*" in typed else self.paths.local_folder(typed)
        name = PurePosixPath(typed.replace("\\", "/")).name
        return _SkippedFile(name, real_path(folder) if folder else None, cause, is_download)

    def temporary_folder(self) -> Path:
        """It is removed when the script ends."""
        folder = Path(self._cleanup.enter_context(TemporaryDirectory(prefix="moransi-")))
        self._temporary_folders.add(folder)
        return folder

    def is_temporary(self, typed: str) -> bool:
        return Path(typed).parent in self._temporary_folders

    def current_path(self, path: Path) -> Path:
        """Where the bytes are that the script gets from this file."""
        return self._held.get(real_path(path)) or self.stored_path(path)

    def stored_path(self, path: Path) -> Path:
        """Where the bytes are that this file has on disk, or will have once the outputs are in their places."""
        return self._pending.get(real_path(path), path)

    def protect(self, path: Path) -> None:
        for file in filter(os.path.isfile, files_of(path)):
            if not self.was_made_by_script(file):
                self._inputs.setdefault(real_path(file), file_stamp(file.stat()))

    def was_made_by_script(self, path: Path) -> bool:
        """Such a file holds nothing that the script cannot make again."""
        return real_path(path) in self._made_by_script

    @property
    def inputs(self) -> list[Path]:
        return list(self._inputs)

    def is_input(self, path: Path) -> bool:
        return any(same_file(path, other) for other in self._inputs)

    def is_taken(self, typed: str) -> bool:
        return self._exists(self.paths.output_path(typed))

    def with_final_paths(self, text: str) -> str:
        """A message that names outputs where they will be."""
        for temporary, folder in self._final_folders.items():
            text = text.replace(temporary, folder)
        return text

    @contextmanager
    def writing(self, typed: str, extension: str, replace: bool, extends: bool = False) -> Iterator[Path]:
        """A path to write to. `extends` promises that the new file holds all that the old one does."""
        path = self.paths.output_path(typed, extension)
        is_foreign = self.paths.is_foreign(typed)
        self._check_target(path, replace, is_foreign, extends)
        folder = self.temporary_folder()
        self._final_folders[f"{folder}{os.sep}"] = str(path).removesuffix(path.name)
        yield folder / path.name
        # One name can stand for several files: a shapefile's parts, or a picture for each variable.
        made = {path.parent / file.name: file for file in sorted(folder.iterdir())}
        for target in made:
            self._check_target(target, replace, is_foreign, extends)
        self._pending.update({real_path(target): file for target, file in made.items()})
        for target in map(real_path, made):
            self._held.pop(target, None)
            self._n_skipped_when_written[target] = len(self._skipped_outputs)
            if not extends:
                self._made_by_script.add(target)

    def reason_to_hold(self, path: Path, replace: bool, extends: bool) -> str | None:
        """Why saved data must stay with the script, and not go to this path. None if they may, or that is an error."""
        if not os.path.isdir(path.parent):  # noqa: PTH112
            is_expected = path.parent.absolute() == self.paths.folder or any(
                skipped.fits(folder) for skipped in self._skipped_folders for folder in path.parents
            )
            return "its folder does not exist, and a script makes none. Create it" if is_expected else None
        if not self._exists(path):
            return None
        skipped = self._skipped_output(path)
        if skipped and not (replace or skipped.is_download):
            return f"{skipped.cause} is skipped, and nothing is erased. Remove the file, or add the option replace"
        if extends or not replace or self.was_made_by_script(path):
            return None
        if self.is_input(path):
            return "the script has read it, and its values would be lost. Use another name"
        if skipped := next((skipped for skipped in self._skipped_inputs if skipped.fits(path)), None):
            return f"it may be an input of a statement that is skipped because of {skipped.cause}. Use another name"
        return None

    @contextmanager
    def holding(self, path: Path) -> Iterator[Path]:
        """As `writing`, but only the script's later statements see the new file."""
        temporary = self.temporary_folder() / path.name
        self._final_folders[f"{temporary.parent}{os.sep}"] = str(path).removesuffix(path.name)
        yield temporary
        self._held[real_path(path)] = temporary
        self._n_skipped_when_written[real_path(path)] = len(self._skipped_outputs)

    def commit(self) -> None:
        """Put the outputs in their places."""
        from moransi_cli.data.writing.locking import write_lock

        while self._pending:
            target = next(iter(self._pending))
            made = self._pending.pop(target)
            with write_lock(target, self._diagnostics), made.open("rb") as source:
                self.check_unchanged(target)
                with atomic_write(target) as stream:
                    shutil.copyfileobj(source, stream)
                if target in self._inputs:
                    self._inputs[target] = file_stamp(target.stat())
            made.unlink()

    def _exists(self, path: Path) -> bool:
        return os.path.isfile(self.current_path(path))  # noqa: PTH113

    def _check_target(self, path: Path, replace: bool, is_foreign: bool, extends: bool) -> None:
        check_writable(path)
        if not self._exists(path):
            return
        if self.is_input(path) and not extends:
            raise MoransiError(f"This would overwrite {path}, which the script has read. Write to another name.")
        if not replace:
            raise MoransiError(f"{path} already exists. Add the option replace, or write to another name.")
        if is_foreign and not (extends or self.was_made_by_script(path)):
            raise MoransiError(
                f"The script names a folder that is not here, and {path} may not be the file that it means to "
                "replace. Remove that file, or correct the path."
            )

    def check_unchanged(self, path: Path) -> None:
        path = real_path(path)
        if path in self._inputs and not (path.exists() and self._inputs[path] == file_stamp(path.stat())):
            raise MoransiError(f"{path} changed after the script had read it, and was left alone. Run it again.")
