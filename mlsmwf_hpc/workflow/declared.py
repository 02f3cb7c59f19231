"""The results and the files that belong to no property, export or source."""

from mlsmwf_hpc.output.report import OutputFile, Result
from mlsmwf_hpc.output.results import MODEL_NAME
from mlsmwf_hpc.output.seal import PAGE_NAME
from mlsmwf_hpc.runtime.log import LOG_NAME

SOURCE_RESULTS = (
    Result(
        "spin_factor",
        "The electrons in a full state: 2 with `spin: none`, or else 1. Counts, densities of states, Berry curvatures "
        "and conductivities include this factor, and are summed over the channels.",
    ),
    Result("spin_channels", "The number of channels: 2 with `spin: collinear`, or else 1."),
)
RUN_RESULTS = (
    Result("ranks", "The number of ranks of this invocation."),
    Result("kernel", "The name of the fine-mesh kernel that ran."),
    Result("peak_memory_GB", "The peak memory of the largest rank."),
)


RUN_FILES = (
    OutputFile(PAGE_NAME, "[One page](report.md) with the verdict, the results, the figures and what to cite."),
    OutputFile(LOG_NAME, "What the runs in this folder printed, one after another."),
    OutputFile("results.json", "Small values, for scripts."),
    OutputFile("results.h5", "The same values by section, and the arrays."),
    OutputFile(MODEL_NAME, "The real-space model, for `load_model`."),
)
