"""Writing a set of files to a folder, all of them whole or none at all."""

import os
import secrets
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from bassopt.files.text import PathLike, as_path, is_file
from bassopt.formulations.errors import InputError


def check_folder(folder: PathLike) -> None:
    """Refuse a folder that can't be written, before any work is spent on its files. Nothing is left behind."""
    with _staging(as_path(folder, "the output folder")) as stage:
        _write(stage / "trial", b"trial")


def write_files(folder: PathLike, files: Mapping[str, str | bytes]) -> list[Path]:
    """Write each content under its name, text as UTF-8, and return the paths. Other files in the folder stay.

    After an error or an interrupt, the folder is as it was.
    """
    target = as_path(folder, "the output folder")
    with _staging(target) as stage:
        for number, (name, content) in enumerate(files.items()):
            if (target / name).is_dir():
                raise InputError(f"{target / name} is a folder, so no file can take that name. Move it away.")
            _write(stage / str(number), content.encode(errors="replace") if isinstance(content, str) else content)
        _swap({stage / str(number): target / name for number, name in enumerate(files)})
    return [target / name for name in files]


def backup_names(folder: Path, files: Mapping[str, object], inputs: Sequence[Path]) -> dict[str, str]:
    """For each of the files that would replace one of the `inputs`, a free name for a copy of that input."""
    names = {}
    for name in files:
        if is_file(target := folder / name) and any(is_file(path) and target.samefile(path) for path in inputs):
            copies = (f"{target.stem}.old{number if number > 1 else ''}{target.suffix}" for number in count(1))
            names[name] = next(copy for copy in copies if not os.path.lexists(folder / copy))
    return names


@contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    """A scratch folder inside `folder`, so that a move out of it is atomic. New folders that stay empty go again."""
    created: list[Path] = []
    # Not tempfile's: on Windows its folders are private, and so are the files that were made in them.
    stage = folder / f".bassopt-{secrets.token_hex(8)}"
    try:
        created = [path for path in (folder, *folder.parents) if not path.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        stage.mkdir()
        yield stage
    except OSError as error:
        reason = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(
            f"can't write to the folder {folder}: {reason}. Nothing in it was changed. Mend that, or choose another."
        ) from None
    finally:
        shutil.rmtree(stage, ignore_errors=True)
        for path in created:
            with suppress(OSError):
                path.rmdir()


def _write(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        # Some file systems report a full disk only now.
        os.fsync(file.fileno())


def _swap(moves: Mapping[Path, Path]) -> None:
    """Move each new file over its target, and put every earlier file back if one move fails."""
    earlier = {new: new.with_suffix(".earlier") for new, target in moves.items() if target.exists()}
    for new, copy in earlier.items():
        try:
            copy.hardlink_to(moves[new])
        except OSError:
            shutil.copy2(moves[new], copy)
    try:
        for new, target in moves.items():
            new.replace(target)
    except BaseException:
        for new, target in moves.items():
            if new.exists():
                continue
            if new in earlier:
                earlier[new].replace(target)
            else:
                target.unlink()
        raise
