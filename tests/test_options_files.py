"""Options files, as people save them."""

import pytest

from blochtorrey import InputError
from blochtorrey.runtime.options_file import as_dictionary

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def write(path, text, encoding="utf-8", newline="\n"):
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    return path


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    how = {"encoding": encoding, "newline": newline}
    path = write(tmp_path / "a.opts", "# réglé, it's so\n-ksp_type gmres # é\n-a -1\n-b\n", **how)
    assert as_dictionary(str(path)) == {"ksp_type": "gmres", "a": "-1", "b": ""}


def test_options_files_include_others_and_yaml(tmp_path):
    write(tmp_path / "b.yaml", "ksp:\n  type: gmres\n  monitor:\nnx: [4, 5]\n$$note: x\n")
    outer = '-nx 3\n-options_file b.yaml\n-options_file fastest -source "x + t"\n'
    assert as_dictionary(str(write(tmp_path / "a.opts", outer))) == {
        "nx": "4,5",
        "ksp_type": "gmres",
        "ksp_monitor": "",
        "pc_bilateral_basis": "auto",
        "source": "x + t",
    }


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.opts", "-options_file a.opts", "includes itself"),
        ("a.yaml", "options_file_yaml: a.yaml", "includes itself"),
        ("a.opts", "-options_file absent.opts", "can't find"),
        ("a.opts", "-nx 3\nksp_type gmres", "unexpected 'ksp_type'.*line 2"),
        ("a.opts", '-source "x', "quotation"),
        ("a.yaml", "a: [", "not valid YAML"),
    ],
)
def test_bad_options_files(tmp_path, name, text, cause):
    with pytest.raises(InputError, match=cause):
        as_dictionary(str(write(tmp_path / name, text)))
