"""The commands and their options, as -help shows them."""

COMMANDS = {
    "solve": "solve one problem and print a short summary",
    "signal": "the MRI signal of a problem under an acquisition's gradients",
    "fit": "fit a problem's parameters to samples of u, to its integral, or to signals",
    "compare": "solve it by several methods and print one table",
    "convergence": "errors and observed orders under refinement",
    "spectrum": "condition numbers, and eigenvalue plots with -plot",
    "reproduce": "the paper's tables and figures, ours beside theirs",
    "plot": "draw a saved solution",
    "bench": "time the solver beside the baselines",
}

_PROBLEM = {
    "-example NAME": "1, 2, 3 (the paper's) or cube",
    "-problem FILE.toml": "your own problem; the options below override its keys",
    "-alpha A": "order in time, 0 < A <= 1",
    "-beta B[,B,B]": "order in space, 1 < B <= 2, for all axes or for each",
    "-nx N[,N,N]": "intervals per axis, >= 2 (64)",
    "-nt M": "time steps, >= 2 (64)",
    "-space_mesh uniform|fitted": "points; fitted gives most solutions second order for beta < 2",
    "-time_mesh uniform|graded": "time levels; graded suits solutions that start like t^alpha",
    "-grading R": "exponent of graded levels, >= 1 ((3 - alpha) / alpha)",
    "-breaks T[,T,...]": "times at which the data jump, beyond those that formulas show",
    "-t_final T": "final time",
    "-times T[,T,...]": "the times wanted; results then hold t = 0 and these alone",
    "-domain LOW,HIGH[,...]": "the box, one pair per axis",
    "-kappa K[,K,K]": "diffusivity: numbers, or one formula",
    "-diffusion_form pointwise|conservative": "kappa u_xx, or (kappa u_x)_x, which conserves mass",
    "-boundary FACE=WHAT[,...]": "a value, reflecting, periodic, or flux:Q, which may hold u",
    "-region FORMULA|FILE": "the part of the box that is the domain: a condition, or an image",
    "-region_label N[,N,...]": "the labels of that image that are inside (all but 0)",
    "-region_smooth [true|false]": "put smooth walls through the voxels of all images",
    "-compartments TOML": "parts that membranes divide, as a problem file lists them",
    "-permeability P|A-B=P[,...]": "of all membranes, or by pairs of compartments (0)",
    "-parameters NAME=V[,...]": "other values for the problem's named numbers",
    "-initial FORMULA": "u at t = 0",
    "-source FORMULA": "f(x, y, z, t)",
    "-reaction FORMULA": "r(u, x, y, z, t)",
    "-exact FORMULA": "errors are reported against it",
}
_SOLVER = {
    "-options_file FILE": "more options; shipped files such as fastest.opts are found by name",
    "-ksp_type, -pc_type, ...": "PETSc's own options (bcgs, bilateral, rtol 1e-9, 1000 iterations)",
    "-start_ksp_type, ...": "the same for the first level's solve",
    "-level_pc_type, ...": "the same for the sparse solve of each level, in pores or composites",
    "-pc_bilateral_form split|product": "P_l^-1 M P_r^-1, or P_l P_r on one side",
    "-pc_bilateral_basis sine|eigen|auto": "the tau matrix, G's own eigenvectors, or the quicker",
    "-pc_bilateral_time_solve substitution|bini": "how P_l's time blocks are inverted",
    "-toeplitz_products auto|fft": "fft: iterate on the grid with FFT products, as in the paper",
    "-window W|auto": "levels per all-at-once system (all of them)",
    "-time_basis levels|compressed|auto": "a few functions of time in place of the levels",
    "-space_basis points|reduced|auto": "a few functions of space in place of the points",
    "-space_basis_rtol R": "their error at the kept times (1000 times -ksp_rtol)",
    "-solver all_at_once|stepping": "stepping solves level after level, by LU",
    "-start_solver all_at_once|stepping|fast_l1": "how the first level is found",
    "-mat_type aij|dense": "the assembled matrix of lu, ilu, bjacobi, asm, gamg, ...",
    "-time_limit SECONDS": "give up after this long (compare: 120 for each method)",
}
_REPORT = {"-report FILE.json|FILE.csv": "save the result"}
_PLOT = {"-plot FILE.png": "draw the result (also .pdf, .svg)"}
_OWN = {
    "solve": {
        "-tolerance E": "choose the meshes and sizes not given, for this relative error",
        "-probes X[,Y,...]": "places at which u is wanted, one after another",
        "-error_norm max|mean|probes": "of the tolerance (probes if there are any, else max)",
        "-table FILE.csv": "for each kept time: u at the probes, its integral, and the fluxes",
        "-estimate_error [true|false]": "estimate the error (true for a -problem with no exact)",
        "-output FILE.h5": "save the solution, with an XDMF file beside it",
        "-keep_every K": "save only every K-th level, and the last",
        **_REPORT,
        **_PLOT,
        "-export FILE": "save the matrix and right-hand side in PETSc's binary format",
        "-checkpoint FILE": "save the state between windows, and at a time limit or a signal",
        "-restart FILE": "go on from a checkpoint",
        "-dry_run": "print the method, the unknowns and the memory per rank, and stop",
        "-ranks N": "the number of ranks that -dry_run assumes",
    },
    "signal": {
        "-t2 FORMULA": "the relaxation time in s, which may vary in space",
        "-problem FILE.toml": "the medium, in SI units; initial is the spin density (1)",
        "-extruded [true|false]": "spins diffuse freely along the axes that the problem lacks",
        "-scheme FILE": "a Camino scheme; one of b-vectors needs -small_delta and -big_delta",
        "-grad FILE.b": "MRtrix's gradient table, with -small_delta and -big_delta",
        "-bval FILE": "FSL's b-values, with -bvec, -small_delta and -big_delta",
        "-bvec FILE": "FSL's directions",
        "-bvalues B[,B,B]": "in s/mm^2, for two pulses, or to scale a -waveform",
        "-direction X[,Y,Z]": "of -bvalues, or of a waveform with one component (1,0,0)",
        "-small_delta SECONDS": "the length of each pulse",
        "-big_delta SECONDS": "from the start of one pulse to the start of the other",
        "-echo_time SECONDS": "the pulses are centred in it (the sum of the two deltas)",
        "-waveform FILE.csv": "columns t and the effective gradient's components, in s and T/m",
        "-gamma G": "the gyromagnetic ratio, in rad/s/T (267.513e6)",
        "-tolerance E": "choose the sizes not given, for this error in the signal",
        "-nx N[,N,N]": "intervals per axis (chosen for the tolerance)",
        "-nt M": "time steps (chosen for the tolerance)",
        "-output FILE.h5|FILE.nii.gz": "save the signal by starting point, or as one voxel",
        **_REPORT,
        **_PLOT,
    },
    "fit": {
        "-problem FILE.toml": "its values are the first guess",
        "-data FILE": "columns t, x, y, z and u, or t and integral, and perhaps sigma; or signals",
        "-free NAME[,NAME,...]": "parameters, or keys that hold one number, such as alpha",
        "-scheme FILE": "the data are signals of this, or of any acquisition that signal takes",
        "-nx N[,N,N]": "intervals per axis (as many as the data's noise calls for)",
        "-nt M": "time steps (likewise)",
        "-tao_type, -tao_monitor, ...": "PETSc's own options for the optimiser (bntr)",
        "-time_limit SECONDS": "stop after this long, with the best values so far",
        **_REPORT,
        **_PLOT,
    },
    "compare": {
        "-methods A,B,...": "bilateral, unpreconditioned, direct, stepping, or options files",
        "-write_options FILE.opts": "save the options of the quickest method that solved it",
        **_REPORT,
    },
    "convergence": {
        "-refine time|space|both": "what is doubled, from -nx and -nt on (time)",
        "-grids N": "how many grids (4)",
        **_REPORT,
        **_PLOT,
    },
    "spectrum": {**_REPORT, **_PLOT},
    "reproduce": {
        "-table N[,N,...]": "1 to 6 (all six)",
        "-figure N[,N,...]": "1 to 4; drawn to figureN.png, or to -plot",
        "-all": "every size, not just those that take a few minutes",
        **_REPORT,
        **_PLOT,
    },
    "plot": {
        "-input FILE.h5": "the solution; or give it first, as in: plot u.h5",
        "-plot FILE.png": "the picture (the solution's name, with .png)",
    },
    "bench": {
        "-cases A,B,...": "small, 1d, 2d, prime, 3d, long, wide, kappa, allen_cahn, allen_cahn_1d, "
        "high_rank (all these), large, media, media_long, media_large, "
        "precision, protocol, signal, traffic",
        "-example NAME": "in place of -cases, one case of your own, with -nx and -nt",
        "-repeats N": "runs of each method, of which the median counts (3)",
        **_REPORT,
        **_PLOT,
    },
}


def option_names() -> list[str]:
    """Our own options, without their dashes."""
    lines = [line for group in (_PROBLEM, _SOLVER, *_OWN.values()) for line in group]
    return list(dict.fromkeys(line.split()[0][1:] for line in lines if "..." not in line.split()))


def _section(title: str, entries: dict[str, str], width: int = 28) -> str:
    lines = [
        f"  {name:<{width}}{text}" if len(name) < width else f"  {name}\n  {'':<{width}}{text}"
        for name, text in entries.items()
    ]
    return "\n".join([f"{title}:", *lines])


def usage(command: str | None) -> str:
    if command is None:
        parts = [
            "usage: blochtorrey COMMAND [options]\n\n"
            "Solves time-space fractional Bloch-Torrey equations for all time levels at once.\n"
            "  blochtorrey solve -example 3 -nx 128 -nt 128 -ksp_monitor",
            _section("Commands (COMMAND -help lists its options)", COMMANDS, 14),
            _section("Problem", _PROBLEM),
            _section("Solver", _SOLVER),
            _section("Results of solve", _OWN["solve"]),
        ]
    else:
        job = COMMANDS[command]
        parts = [f"usage: blochtorrey {command} [options]\n\n{job[0].upper()}{job[1:]}."]
        parts.append(_section("Options (defaults in parentheses)", _OWN[command]))
        if command in ("solve", "compare", "convergence", "spectrum"):
            parts.append(_section("Problem", _PROBLEM))
        if command in ("signal", "fit"):
            parts.append(
                "As in solve, options such as -alpha and -kappa override the problem's keys."
            )
        if command in ("solve", "compare", "convergence"):
            parts.append(_section("Solver", _SOLVER))
    return "\n\n".join([*parts, "Exit status: 0 solved, 1 not solved, 2 bad input."])
