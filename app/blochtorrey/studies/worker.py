"""The process that `jobs.run_in_subprocess` starts."""

import pickle
import sys
from pathlib import Path

from blochtorrey.runtime import progress
from blochtorrey.runtime.process import is_first_rank

if __name__ == "__main__":
    path = Path(sys.argv.pop())
    progress.leave_to_parent()
    report = pickle.loads(path.read_bytes()).run()
    if is_first_rank():
        path.with_suffix(".result").write_bytes(pickle.dumps(report))
