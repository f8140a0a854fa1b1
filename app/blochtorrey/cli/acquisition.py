"""The scheme that the options ask for."""

from blochtorrey.errors import InputError
from blochtorrey.mri.acquisition.scheme import GAMMA, Scheme
from blochtorrey.runtime.options import Options

_PULSES = ("small_delta", "big_delta")
# The option that marks each form, with those that it needs and those that it allows.
_FORMS = {
    "scheme": ((), ()),
    "waveform": ((), ("bvalues", "direction")),
    "bval": (("bvec", *_PULSES), ("echo_time",)),
    "bvec": (("bval", *_PULSES), ("echo_time",)),
    "bvalues": (_PULSES, ("direction", "echo_time")),
}


def read_scheme(options: Options) -> Scheme:
    form, gamma = _checked_form(options), options.number("gamma", GAMMA)
    b, direction = options.numbers("bvalues"), options.numbers("direction")
    if form == "scheme":
        return Scheme.from_camino(options.text(form), gamma)
    if form == "waveform":
        return Scheme.from_waveform(options.text(form), bvalues=b, direction=direction, gamma=gamma)
    small, big, echo = (options.number(name) for name in (*_PULSES, "echo_time"))
    if form == "bvalues":
        return Scheme(b, direction, small, big, echo)
    return Scheme.from_fsl(options.text("bval"), options.text("bvec"), small, big, echo)


def _checked_form(options: Options) -> str:
    """The key of `_FORMS` that the options use. A missing or conflicting one is an InputError."""
    form = next((name for name in _FORMS if options.has(name)), None)
    if form is None:
        raise InputError(
            "signal needs an acquisition: -scheme FILE, -bval FILE with -bvec FILE, "
            "-bvalues B,B,... or -waveform FILE.csv"
        )
    needed, allowed = _FORMS[form]
    for name in (*_FORMS, *_PULSES, "direction", "echo_time"):
        if options.has(name) and name not in (form, *needed, *allowed):
            raise InputError(f"-{name} can't be given with -{form}")
    if missing := [f"-{name}" for name in needed if not options.has(name)]:
        raise InputError(f"-{form} also needs {' and '.join(missing)}")
    return form
