"""CSV and .npy files, as people and spreadsheets save them."""

import numpy as np
import pytest

from blochtorrey import InputError, Problem, solve
from blochtorrey.model.array_file import read_array
from blochtorrey.model.problem_file import read_keys

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
TOML = '# Température\nalpha = 0.5\nbeta = 1.5\ndomain = [[0, 1]]\ninitial = { file = "a b.csv" }\n'
PROFILE = [0, 0.25, -1.5, 2e-3, 0]


def write(path, text, encoding="utf-8", newline="\n"):
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    return path


def initial_level(folder, csv, **how):
    write(folder / "a b.csv", csv, **how)
    problem = Problem(**read_keys(write(folder / "my problem.toml", TOML, **how), {}))
    return solve(problem, 4, 2).level(0).tolist()


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    how = {"encoding": encoding, "newline": newline}
    assert initial_level(tmp_path, "Données\n0\n0.25\n-1.5\n2e-3\n0\n", **how) == PROFILE


@pytest.mark.parametrize(
    "text",
    [
        "0.25\n-1.5\n2e-3",
        "0,0.25,-1.5,2E-03,0\n",
        "Run 3, cell 2; 2024\n\nu\n0\n\n0.25\n-1.5\n 0.002 \n0\n\n",
        "2024 results\n0\n0.25\n-1.5\n0.002\n0\n",
        "u\n0\n0,25\n-1,5\n0,002\n0\n",
        "0;0,25;-1,5;0,002;0;\n",
        '"0"\n"0,25"\n"-1,5"\n"0,002"\n"0"\n',
        "sep=;\nx;u\n0;0\n0,25;0,25\n0,5;-1,5\n;\n0,75;0,002\n1;0\n",
        "x,u\n0.25,0.25\n0.5,-1.5\n0.75,0.002\n",
        ",u\n0,0.0\n1,0.25\n2,-1.5\n3,0.002\n4,0.0\n",
        "# x u\n0\t0\n0.25\t0.25\n0.5\t-1.5\n0.75\t2D-3\n1\t0\n",
        "0 0,25  -1,5 0,002 0\n",
    ],
)
def test_csv_forms(tmp_path, text):
    assert initial_level(tmp_path, text) == PROFILE


def test_rows_are_x_and_columns_are_y(tmp_path):
    path = write(tmp_path / "a.csv", "y0,y1\n1,2\n3,4\n5,6\n")
    assert read_array(path, 2).tolist() == [[1, 2], [3, 4], [5, 6]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no numbers"),
        ("0\n0.25\nabc\n1\n0\n", "line 3: 'abc' is not a number"),
        ("NA\nNA\n1\n2\n3\n", "line 1: 'NA' is not a number"),
        ("0.1O\n0.2O\n1\n2\n3\n", "line 1: '0.1O' is not a number"),
        ("0;0\n0,25;\n0,5;1\n", "line 2: a value is missing"),
        ("0,1.5\n0.5\n1,2.5\n", "line 2: 1 values, but line 1 has 2"),
        ("0;0.5;1,5;2;0\n", "ambiguous"),
        ('"1,234"\n"2,345"\n"3,456"\n', "ambiguous"),
        ("0,5\n1,7\n2,1\n3,2\n4,9\n", "ambiguous"),
        ("0.1,1\n0.2,1\n0.9,1\n", "not this grid's x"),
        ("1.0,2,3\n4,5,6\n", "3 columns"),
        ("1\n2\n3\n4\n", r"shape \(4,\)"),
    ],
)
def test_bad_csv_names_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        initial_level(tmp_path, text)


def test_npy_files_hold_numbers_only(tmp_path):
    values = np.arange(6, dtype=">f4").reshape(3, 2).T
    np.save(tmp_path / "good.npy", values)
    assert (read_array(tmp_path / "good.npy", 2) == values).all()
    np.save(tmp_path / "objects.npy", np.array([{}], dtype=object))
    (tmp_path / "cut.npy").write_bytes((tmp_path / "good.npy").read_bytes()[:-4])
    for name in ("objects.npy", "cut.npy", write(tmp_path / "text.npy", "1"), "absent.npy"):
        with pytest.raises(InputError, match=r"\.npy"):
            read_array(tmp_path / name, 2)
