"""Where the files of a mesh in parts lie: in a folder beside the joining file, which is written last."""

import re
import shutil
from contextlib import ExitStack, suppress
from pathlib import Path

from ...errors import InputError
from ...files import Outputs
from ..hdf5 import JOINED, Datasets, Reader, corrupt, open_tree, write_tree

_PART = re.compile(r"[0-9a-f]{12}-\d{5}\.vtkhdf")


def part_name(run: str, part: int) -> str:
    """Each run has its own names, so that an earlier mesh stays whole until the new one replaces it."""
    return f"{run}-{part:05d}.vtkhdf"


def joining_beside(output: Path) -> Path:
    """For a run whose outputs name no joining file. NAME.vtkhdf might be another mesh."""
    return output.with_name(f"{output.name}.vtkhdf")


def stored_folder(reader: Reader, path: Path) -> tuple[Path, str]:
    """The folder and the run that a joining file names. It cannot name any other place."""
    names = reader.json("parts/names")
    folder = str(names["folder"])
    run = str(names["run"])
    if Path(folder).name != folder or not folder.endswith(".parts") or not _PART.fullmatch(part_name(run, 0)):
        raise corrupt("parts/names does not name a folder of parts")
    return path.resolve().with_name(folder), run


class Folder:
    def __init__(self, joining: Path) -> None:
        self.joining = joining
        self.path = joining.resolve().with_name(f"{joining.resolve().name}.parts")
        # Until its plan is saved a run cannot be resumed, so it works elsewhere. Batch scripts go by the folder.
        self._staging = self.path.with_suffix(".start")
        self.is_starting = False

    @property
    def unfinished(self) -> Path:
        return (self._staging if self.is_starting else self.path) / "unfinished"

    @property
    def _claims(self) -> Path:
        return self.unfinished / "claims"

    @property
    def plan(self) -> Path:
        return self.step("plan")

    @property
    def has_plan(self) -> bool:
        with suppress(OSError):  # such as a name that is too long
            return self.plan.is_file()
        return False

    def step(self, name: str) -> Path:
        return self.unfinished / f"{name}.h5"

    def written(self, path: Path, tree: Datasets) -> ExitStack:
        """The file appears when the result is closed, which waits for the disk."""
        with ExitStack() as stack:
            outputs = stack.enter_context(Outputs())
            write_tree({"@state": "step"} | tree, path, outputs, self.unfinished / f"{path.name}.partial")
            return stack.pop_all()

    def claim(self, name: str) -> bool:
        """True for the first process that asks. Making a folder is atomic on network file systems too."""
        try:
            (self._claims / name).mkdir(parents=True)
        except FileExistsError:
            return False
        except OSError as error:
            raise InputError(f"cannot write {self.path}: {error.strerror}") from error
        return True

    def drop_claims(self) -> None:
        shutil.rmtree(self._claims, ignore_errors=True)

    def begin(self) -> None:
        """Clear what an unfinished run has left."""
        if self.has_plan:
            with suppress(InputError), open_tree(self.plan) as reader:
                run = str(reader.json("run")[0])
                if run != self.finished_run():
                    self.remove_parts(run)
        self.end()
        try:
            (self._staging / "unfinished").mkdir(parents=True)
        except OSError as error:
            raise InputError(f"cannot write {self.path}: {error.strerror}") from error

    def publish(self) -> None:
        """Move the steps of a starting run, with its plan, to where `resume` finds them."""
        try:
            if self.path.is_dir():  # it holds an earlier mesh
                self.unfinished.rename(self.path / "unfinished")
                self._staging.rmdir()
            else:
                self._staging.rename(self.path)
        except OSError as error:
            raise InputError(f"cannot write {self.path}: {error.strerror}") from error

    def end(self) -> None:
        self._remove_steps()
        shutil.rmtree(self._staging / "unfinished", ignore_errors=True)
        for folder in (self.path, self._staging):
            with suppress(OSError):  # unless it holds parts
                folder.rmdir()

    def finished_run(self) -> str | None:
        """The run whose parts here the joining file names."""
        with suppress(InputError), open_tree(self.joining) as reader:
            if reader.attribute("state") == JOINED and (found := stored_folder(reader, self.joining))[0] == self.path:
                return found[1]
        return None

    def parts_of(self, run: str) -> list[Path]:
        return [path for path in self.path.iterdir() if _PART.fullmatch(path.name) and path.name.startswith(f"{run}-")]

    def remove_parts(self, run: str) -> None:
        for path in self.parts_of(run):
            path.unlink(missing_ok=True)

    def _remove_steps(self) -> None:
        with suppress(OSError):
            self.plan.unlink()  # first, so that half the steps never pass for a checkpoint
        shutil.rmtree(self.unfinished, ignore_errors=True)
