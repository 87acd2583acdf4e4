"""The compiled kernel. Everything else about the package is in pyproject.toml."""

from pathlib import Path

from setuptools import Extension, setup

SOURCES = Path("spdlearn/_linalg/kernel")

kernel = Extension(
    "spdlearn._kernel",
    sources=[(SOURCES / "module.c").as_posix()],
    depends=[header.as_posix() for header in sorted(SOURCES.glob("*.h"))],
    extra_compile_args=["-O3", "-g0", "-fno-wrapv", "-ffp-contract=fast"],
    py_limited_api=True,  # one wheel serves every Python from 3.11
    optional=True,  # without a compiler the install goes on, and LAPACK does the work
)

setup(ext_modules=[kernel], options={"bdist_wheel": {"py_limited_api": "cp311"}})
