"""Options files, as people save them."""

import ctypes

import pytest

from blochtorrey import InputError, NotConvergedError, solve
from blochtorrey.model.examples import example
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.options_file import as_dictionary
from blochtorrey.runtime.petsc import PETSc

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
        "time_basis": "auto",
        "space_basis": "auto",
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
        ("a.yaml", "a: &a {b: *a}", "not valid YAML"),
        ("a.yaml", "a: 1\n---\nwords", "'name: value' lines; see line 3"),
        ("a.yaml", "a: [[1], 2]", "single name or value on line 1"),
        ("a.yaml", "ksp:\n  $$: !include a.yaml", "includes itself"),
        ("a.yaml", "$$: !include absent.yaml", "can't find"),
        ("a.opts", "-prefix_push start_\n-ksp_type cg", "-prefix_push start_ has no -prefix_pop"),
        ("a.opts", "-prefix_pop", "a.opts' has no -prefix_push"),
        ("a.opts", "-prefix_push\n-prefix_pop", "needs a prefix"),
        ("a.opts", "-prefix_push 1_\n-prefix_pop", "needs a prefix"),
        ("a.opts", "alias -k", "alias -new_name -old_name.*line 1"),
        ("a.opts", "alias -f -options_file\n-f a.opts", "by an alias"),
    ],
)
def test_bad_options_files(tmp_path, name, text, cause):
    with pytest.raises(InputError, match=cause):
        as_dictionary(str(write(tmp_path / name, text)))


def read_by_petsc(name):
    """What PETSc's own reader makes of a file, in a database apart."""
    library, database = ctypes.PyDLL(PETSc.__file__), ctypes.c_void_p()
    count = ctypes.c_int64(0)
    names, values = (ctypes.POINTER(ctypes.c_char_p)() for _ in range(2))
    lists = [ctypes.byref(each) for each in (count, names, values)]
    assert not library.PetscOptionsCreate(ctypes.byref(database))
    assert not library.PetscOptionsInsertString(database, f"-options_file {name}".encode())
    assert not library.PetscOptionsLeftGet(database, *lists)
    found = {names[i].decode().lower(): (values[i] or b"").decode() for i in range(count.value)}
    library.PetscOptionsLeftRestore(database, *lists)
    library.PetscOptionsDestroy(ctypes.byref(database))
    return found


INCLUDED = {
    "inner.yaml": "type: cg\nrtol: 1e-3\n",
    "inner.opts": "alias -tol -ksp_rtol\n-ksp_type cg\n",
    "push.opts": "-prefix_push start_\n",
    "yaml.txt": "ksp: {type: cg}\n",
}
PETSC_GRAMMAR = [
    ("a.opts", '-a 1 # note\n\t-B "x  -y"\n-c\n-a -2.5\n-d -inf\n-e a#b\n-long ' + "x" * 5000),
    ("a.opts", "-a 1\n-prefix_push s_\n-a 2\n-prefix_push 0_\n-a 3\n-prefix_pop\n-prefix_pop\n-b"),
    ("a.opts", "-prefix_push start_\n-options_file inner.opts\n-prefix_pop\n-tol 1e-4\n"),
    ("a.opts", "-options_file push.opts\n-a 1\n-prefix_pop\n-a 2\n"),
    ("a.opts", "-k cg\nalias -k -ksp_type\nALIAS -K -pc_type\nalias -j -k\n-j 1\n"),
    ("a.opts", "alias -s_k -ksp_type\nalias -k -x\n-prefix_push s_\n-k cg\n-prefix_pop\n"),
    ("a.opts", "-options_file yaml.txt:yaml\n-options_file_yaml inner.yaml\n"),
    ("a.opts", '-options_string_yaml "ksp: {type: cg, monitor: }"\n'),
    ("a.opts", "-options_file ${INNER}.opts\n"),
    ("a.opts", "---\nksp:\n  type: cg\n"),
    ("a.opts", "%YAML 1.1\n---\nnx: [4, 5]\n"),
    ("a.json", '{\n\t"ksp": {"type":"cg", "rtol": 1e-8},\n\t"nx": [4, 5],\n\t"b": true\n}'),
    ("a.yaml", "a: 1\nb: 2\n---\n---\na: 3\n...\n"),
    ("a.yaml", "rtol: 1\n$$: !include inner.yaml\ntype: gmres\n"),
    ("a.yaml", "start:\n  ksp:\n    $$1: !include inner.yaml\n  $$2: !include yaml.txt\n"),
    ("a.yaml", "$$: !include inner.yaml\n$$: !include yaml.txt\n"),
    ("a.yaml", "ksp:\n  type: cg\npc: {type: lu}\nksp:\n  rtol: 1e-3\n"),
    ("a.yml", "$$a: &a {type: cg}\n$$b: &b {rtol: 1}\nksp:\n  <<: [*a, *b]\npc:\n  <<: *a\n"),
    ("a.yaml", "initial: >-\n  x +\n  y\nflag:\nnone: []\nlist: [a, '', b]\nyes: no\n"),
    ("a.yaml", "# nothing\n"),
]


@pytest.mark.parametrize(("name", "text"), PETSC_GRAMMAR, ids=range(len(PETSC_GRAMMAR)))
def test_a_file_means_what_it_means_to_petsc(tmp_path, monkeypatch, name, text):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("INNER", "inner")
    for each, content in {**INCLUDED, name: text}.items():
        write(tmp_path / each, content)
    assert as_dictionary(name) == read_by_petsc(name)


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("a.opts", "% note\n! note\n--a=1 -b 'x y'", {"a": "1", "b": "x y"}),
        ("a.yaml", "- -a\n- b: ~\n- c$$1: null", {"a": "", "b": "", "c": ""}),
        ("a.yaml", "ksp: [monitor, {type: cg}]", {"ksp_monitor": "", "ksp_type": "cg"}),
    ],
)
def test_what_petsc_would_refuse_or_read_less_kindly(tmp_path, name, text, expected):
    assert as_dictionary(str(write(tmp_path / name, text))) == expected


def test_an_included_yaml_file_is_found_beside_its_parent_and_decoded(tmp_path):
    write(tmp_path / "b.yaml", "type: cg\n", "utf-16")
    path = write(tmp_path / "a.yaml", "ksp:\n  $$: !include b.yaml\n")
    assert as_dictionary(str(path)) == {"ksp_type": "cg"}


def test_a_pushed_prefix_reaches_the_solver_that_it_names(tmp_path):
    options = {"prefix_push": "start_", "ksp_type": "gmres", "ksp_max_it": 1, "prefix_pop": None}
    path = write(tmp_path / "a.opts", "-prefix_push start_\n-ksp_max_it 1\n-prefix_pop\n")
    for given in (options, {"options_file": path}):
        with pytest.raises(NotConvergedError, match="first level"):
            solve(example("1"), 8, 8, given)


def test_a_prefix_that_the_script_left_open_is_refused():
    before = Options().given()
    PETSc.Options().prefixPush("start_")
    try:
        with pytest.raises(InputError, match="-prefix_push start_ has no -prefix_pop"):
            solve(example("1"), 4, 4)
    finally:
        PETSc.Options().prefixPop()
    assert Options().given() == before
