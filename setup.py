"""The compiled kernel, which setup.cfg cannot describe.

It is built once per instruction set and chosen at run time, so a build on a login node runs on any compute node.
"""

import platform

from setuptools import Extension, setup

FORMS = {"portable": []}
if platform.machine() == "x86_64":
    FORMS |= {"avx2": ["-mavx2", "-mfma"], "avx512": ["-mavx512f", "-mavx512dq", "-mfma"]}

setup(
    ext_modules=[
        Extension(
            f"mlsmwf_hpc.interpolation._kernel_{form}",
            sources=["mlsmwf_hpc/interpolation/kernel.c"],
            extra_compile_args=["-O3", "-fno-math-errno", "-ffp-contract=fast", *flags],
            libraries=["m"],
            optional=True,  # Without a compiler the NumPy kernel runs.
        )
        for form, flags in FORMS.items()
    ]
)
