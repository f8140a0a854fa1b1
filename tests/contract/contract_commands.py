"""The cases that need a process of their own, and the names that the interface has.

`cli` is a `running.Command` whose folder holds a copy of data/inputs.
"""

import csv
import inspect
import re
import shutil

from contract_records import DATA, Observed
from contract_runs import petsc, points_of

import blochtorrey
from running import succeeded

FILES = DATA / "files"
PULSES = "-small_delta 0.01 -big_delta 0.03"
CELL = "signal -problem cell.toml -nx 8 -nt 12"
UNESTIMATED = "-estimate_error false"

SOLVES = {
    "example_1": "-example 1 -nx 32 -nt 24",
    "example_2": "-example 2 -alpha 0.9 -beta 1.9 -nx 24 -nt 24 -options_file paper.opts",
    "example_3": "-example 3 -nx 12,10 -nt 200 -time_basis compressed -keep_every 25",
    "example_cube": "-example cube -beta 1.3,1.6,2 -kappa 1,2,0.5 -nx 6 -nt 6 -t_final 0.5",
    "overrides": "-problem region.toml -domain 0,1,-1,1 -region x+y<1.33 -initial y -source t "
    "-reaction u-u^3 -exact x -boundary x_min=flux:0.1,y_min=1 -diffusion_form pointwise "
    "-space_mesh fitted -time_mesh graded -grading 2 -breaks 0.4 -times 0.3,1 -nt 12 "
    "-options_file solver.yaml",
    "image": f"-problem image.toml {UNESTIMATED}",
}
# What the release wrote with each of these lines is in data/files.
STORED = {
    "box.h5": "solve -problem box.toml -keep_every 2 -ksp_rtol 1e-11",
    "region.h5": "solve -problem region.toml -ksp_rtol 1e-11",
    "times.h5": f"solve -problem times.toml -window 8 {UNESTIMATED}",
    "maps.h5": f"{CELL} -bvalues 0,1000,2500 -direction 1,2 {PULSES} -echo_time 0.05",
}
REPORTS = {
    "compare": "compare -example 2 -nx 8 -nt 6 -methods bilateral,direct,stepping,fastest.opts",
    "convergence": "convergence -example 1 -refine both -nx 8 -nt 8 -grids 3",
    "convergence_fitted": "convergence -problem times.toml -refine space -nx 6 -nt 12 -grids 3",
    "spectrum": "spectrum -example 1 -nx 8 -nt 8",
    "signal": f"{CELL} -scheme rows.scheme -gamma 2.5e8 -t2 0.06 {UNESTIMATED}",
}
TABLES = {
    "solve": "solve -example 1 -nx 8 -nt 8",
    "signal": f"{CELL} -bval dwi.bval -bvec dwi.bvec {PULSES} {UNESTIMATED}",
}
EXPORTS = {"example_3": "-example 3 -nx 4,3 -nt 3"}
DRY_RUNS = {
    "default": "-example 3 -nx 64 -nt 128 -ranks 4",
    "windows": "-problem times.toml -window 8 -pc_bilateral_basis eigen -ksp_type gmres",
}
COMMANDS = [
    "",
    "solve",
    "signal",
    "compare",
    "convergence",
    "spectrum",
    "reproduce",
    "plot",
    "bench",
]


def with_inputs(cli):
    shutil.copytree(DATA / "inputs", cli.folder, dirs_exist_ok=True)
    return cli


def seen_in_file(path):
    saved = blochtorrey.load(path)
    arrays = {"u": saved.u, "integral": saved.integral, "at": saved.at(saved.t[-2:])}
    if "times" not in saved.attributes:
        arrays["between"] = saved.at([0.37 * saved.t[-1], 0.81 * saved.t[-1]])
    attributes = {k: v for k, v in saved.attributes.items() if not k.endswith("_version")}
    facts = {"report": saved.report, "attributes": attributes}
    return Observed(facts, arrays, {"t": saved.t, **points_of(saved)})


def solved(cli, name):
    report = cli.report(f"solve {SOLVES[name]} -output u.h5")
    observed = seen_in_file(cli.folder / "u.h5")
    observed.facts["written"] = report
    return observed


def reported(cli, name):
    return Observed(cli.report(REPORTS[name]))


def columns(cli, name):
    succeeded(cli(f"{TABLES[name]} -report table.csv"))
    with (cli.folder / "table.csv").open() as file:
        header, *rows = csv.reader(file)
    return Observed({"columns": dict.fromkeys(header), "rows": len(rows)})


def dry_run(cli, name):
    text = succeeded(cli(f"solve {DRY_RUNS[name]} -dry_run")).stdout
    lines = dict(re.findall(r"^  (\S.*?)  +(.*)$", text, re.MULTILINE))
    return Observed({k: None if k in ("memory", "available") else v for k, v in lines.items()})


def exported(cli, name):
    succeeded(cli(f"solve {EXPORTS[name]} -export system.petsc"))
    PETSc = petsc()
    viewer = PETSc.Viewer().createBinary(str(cli.folder / "system.petsc"), "r")
    matrix, rhs = PETSc.Mat().load(viewer), PETSc.Vec().load(viewer)
    arrays = {"M": matrix[:, :], "rhs": rhs.array_r.copy()}
    for thing in (viewer, matrix, rhs):
        thing.destroy()
    return Observed({}, arrays)


def listed_options(cli, command):
    text = succeeded(cli(f"{command} -help")).stdout
    return Observed(dict.fromkeys(re.findall(r"(?:^  |, )(-[a-z]\w+)", text, re.MULTILINE)))


def signatures():
    """For each public callable, the name, kind and default of each parameter."""
    things = {name: getattr(blochtorrey, name) for name in blochtorrey.__all__}
    problem = blochtorrey.Problem(alpha=1, beta=2, domain=[(0, 1)], initial=1)
    methods = {
        "Scheme": (blochtorrey.Scheme, "from_camino from_fsl from_waveform"),
        "AllAtOnceSystem": (blochtorrey.AllAtOnceSystem, "assemble update gather destroy"),
        "solution": (blochtorrey.solve(problem, 4, 4), "gather level at"),
        "saved": (blochtorrey.load(FILES / "box.h5"), "gather at"),
    }
    for owner, (thing, names) in methods.items():
        things |= {f"{owner}.{name}": getattr(thing, name) for name in names.split()}
    return {name: _parameters(thing) for name, thing in things.items() if name != "InputError"}


def _parameters(thing):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(thing).parameters.values()
    ]


RUNS = {
    f"{prefix}-{name or 'all'}": (observe, name)
    for prefix, observe, names in [
        ("solve", solved, SOLVES),
        ("report", reported, REPORTS),
        ("table", columns, TABLES),
        ("dry_run", dry_run, DRY_RUNS),
        ("export", exported, EXPORTS),
        ("help", listed_options, COMMANDS),
    ]
    for name in names
}
