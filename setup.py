"""The compiled kernels. They are optional: without a compiler the package falls back to NumPy."""

from setuptools import Extension, setup

FOLDER = "app/blochtorrey/numerics"


def kernel(name, optimization, *headers):
    return Extension(
        f"blochtorrey.numerics._{name}",
        [f"{FOLDER}/{name}.c"],
        depends=[f"{FOLDER}/{header}" for header in headers],
        extra_compile_args=[optimization, "-ffp-contract=fast"],
        py_limited_api=True,
        optional=True,
    )


setup(
    ext_modules=[kernel("sweep", "-O2", "sweep.h"), kernel("low_rank", "-O3")],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
