"""Writes the records and files that are missing from data/, and never overwrites one.

Run it on the release that introduced the case, on one rank:

    run/env python tests/contract/record_contract.py
"""

import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path

TESTS = Path(__file__).resolve().parents[1]
sys.path += [str(TESTS), str(TESTS / "support")]

import contract_commands as commands  # noqa: E402
import contract_records as records  # noqa: E402
from contract_cases import CASES, CHECKPOINTS  # noqa: E402

import blochtorrey  # noqa: E402
from running import Command, succeeded  # noqa: E402


def write_output(cli, line, path):
    succeeded(cli(line, "-output", path))


def write_saved(path):
    blochtorrey.save(CHECKPOINTS["plane"].solve(), path, keep_every=8)


def write_checkpoint(case, path):
    """Tries time limits until one stops the run part of the way through."""
    whole = case.solve().report
    for share in range(5, 200, 3):
        path.unlink(missing_ok=True)
        try:
            case.solve(checkpoint=path, time_limit=whole["seconds"]["total"] * share / 100)
        except blochtorrey.NotConvergedError as stop:
            if path.exists() and 3 <= stop.report["windows"] <= whole["windows"] - 3:
                return
    raise SystemExit(f"no time limit gave {path.name}; try again")


def main(folder):
    cli = commands.with_inputs(Command(folder))
    files = {name: partial(write_output, cli, line) for name, line in commands.STORED.items()}
    files |= {f"{name}.ckpt": partial(write_checkpoint, it) for name, it in CHECKPOINTS.items()}
    for name, write in (files | {"saved.h5": write_saved}).items():
        if not (commands.FILES / name).exists():
            write(folder / name)
            shutil.copyfile(folder / name, commands.FILES / name)
            print("wrote", name)

    observers = {name: case.observe for name, case in CASES.items()}
    observers |= {name: partial(run, cli, which) for name, (run, which) in commands.RUNS.items()}
    observers["signatures"] = lambda: records.Observed(commands.signatures())
    for name, line in commands.STORED.items():
        if line.startswith("solve"):
            observers[f"load-{name}"] = partial(commands.seen_in_file, commands.FILES / name)
    for name, case in CHECKPOINTS.items():
        observers[f"restart-{name}"] = partial(case.restarted, commands.FILES / f"{name}.ckpt")
    for name, observe in observers.items():
        if not records.path_of(name).exists():
            records.write(name, observe())
            print("recorded", name)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
