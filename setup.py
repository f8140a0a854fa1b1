"""The compiled time sweep. It is optional: without a compiler the package falls back to NumPy."""

from setuptools import Extension, setup

setup(
    ext_modules=[
        Extension(
            "blochtorrey.numerics._sweep",
            ["app/blochtorrey/numerics/sweep.c"],
            depends=["app/blochtorrey/numerics/sweep.h"],
            extra_compile_args=["-O2", "-ffp-contract=fast"],
            py_limited_api=True,
            optional=True,
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
