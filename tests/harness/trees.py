"""Folders of files for clients to carry."""

import random
from pathlib import Path

MIB = 1 << 20
ODD_NAMES = ["a b+c.txt", "100%25 & more=?#.txt", "naïve/日本語 🙂.txt", "it's (1) [x];,@$~.txt", "a.b/..c"]


def noise(size):
    return random.Random(size).randbytes(size)


def write_tree(folder, files):
    """`files` maps relative names to contents."""
    for name, content in files.items():
        path = Path(folder, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    return folder


def assert_tree(folder, files):
    found = {str(path.relative_to(folder)): path for path in Path(folder).rglob("*") if path.is_file()}
    assert sorted(found) == sorted(files)
    assert [name for name, path in found.items() if path.read_bytes() != files[name]] == []
