"""The process that `jobs.run_apart` starts."""

import pickle
import sys
from pathlib import Path

from blochtorrey.runtime.process import is_first_rank

if __name__ == "__main__":
    path = Path(sys.argv.pop())
    report = pickle.loads(path.read_bytes()).run()
    if is_first_rank():
        path.with_suffix(".result").write_bytes(pickle.dumps(report))
