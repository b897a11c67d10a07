"""Output is written whole or not at all."""

import errno
import os
from pathlib import Path

import pytest

from bassopt import InputError
from bassopt.files.output import check_folder, write_files

NEW = {"a.txt": "né\n", "new.txt": "1", "b.bin": b"\0"}
EARLIER = {"a.txt": b"earlier a", "b.bin": b"earlier b", "other.txt": b"mine"}


def held(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def fail_on(monkeypatch, owner, name, call, error):
    real, calls = getattr(owner, name), []

    def failing(*args):
        calls.append(args)
        if len(calls) == call:
            raise error
        return real(*args)

    monkeypatch.setattr(owner, name, failing)


def test_files_replace_their_namesakes_only(tmp_path):
    write_files(tmp_path / "new" / "out", EARLIER)
    paths = write_files(tmp_path / "new" / "out", NEW)
    assert [path.name for path in paths] == list(NEW)
    assert held(paths[0].parent) == {"a.txt": "né\n".encode(), "new.txt": b"1", "b.bin": b"\0", "other.txt": b"mine"}


@pytest.mark.parametrize("call", [1, 2, 3])
@pytest.mark.parametrize(("owner", "name"), [(os, "fsync"), (Path, "replace")])
@pytest.mark.parametrize(
    ("error", "raised"),
    [(OSError(errno.ENOSPC, "No space left"), InputError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_full_disk_or_an_interrupt_changes_nothing(error, raised, owner, name, call, tmp_path, monkeypatch):
    write_files(tmp_path, EARLIER)
    fail_on(monkeypatch, owner, name, call, error)
    with pytest.raises(raised):
        write_files(tmp_path, NEW)
    assert held(tmp_path) == EARLIER


def test_a_check_or_a_failure_leaves_no_new_folder(tmp_path, monkeypatch):
    check_folder(tmp_path / "new" / "out")
    fail_on(monkeypatch, os, "fsync", 2, OSError(errno.ENOSPC, "No space left"))
    with pytest.raises(InputError, match="No space left"):
        write_files(tmp_path / "new" / "out", NEW)
    assert held(tmp_path) == {}


def test_a_name_that_is_taken(tmp_path):
    write_files(tmp_path, EARLIER)
    for folder in (tmp_path / "a.txt", tmp_path / "a.txt" / "out"):
        with pytest.raises(InputError, match="can't write to the folder"):
            check_folder(folder)
    (tmp_path / "new.txt").mkdir()
    with pytest.raises(InputError, match="is a folder"):
        write_files(tmp_path, NEW)
    assert (tmp_path / "a.txt").read_bytes() == EARLIER["a.txt"]


def test_files_are_made_in_a_folder_with_the_usual_permissions(tmp_path, monkeypatch):
    """On Windows a file keeps the access rights of the folder in which it was made."""
    (usual := tmp_path / "usual").mkdir()
    modes, replace = [], Path.replace
    monkeypatch.setattr(Path, "replace", lambda new, old: modes.append(new.parent.stat().st_mode) or replace(new, old))
    write_files(tmp_path, {"a.txt": "a"})
    assert modes == [usual.stat().st_mode]
