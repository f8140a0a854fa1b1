"""Problem files, as people save them."""

import pytest

from blochtorrey import InputError
from blochtorrey.readers.problem_file import read_keys

TOML = '# Température\nalpha = 0.5\nbeta = 1.5\ndomain = [[0, 1]]\ninitial = { file = "a b.csv" }\n'


def write(path, text, encoding="utf-8", newline="\n"):
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    return path


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("alpha = ", "not valid TOML"),
        ("alhpa = 1", "unknown key 'alhpa'.*did you mean 'alpha'"),
        ("alpha = 1\nbeta = 2", "needs a value for domain, initial"),
        (TOML.replace("file", "path"), "file = "),
        (TOML, "a b.csv"),
        ("\0\1\2abcdefgh", "not a text file"),
    ],
)
def test_bad_problem_files(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_keys(write(tmp_path / "p.toml", text), {})
