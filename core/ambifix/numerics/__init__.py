"""All the kernels. They take arrays and typed records, and import nothing from above."""

from ambifix.runtime import compiling  # noqa: F401 (It says when a kernel has to be compiled.)
