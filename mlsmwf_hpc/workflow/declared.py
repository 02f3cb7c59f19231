"""The results that belong to no property, export or source."""

from mlsmwf_hpc.output.report import Result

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
