"""The results and the files that belong to no property, export or source."""

from mlsmwf_hpc.output.report import OutputFile, Result, ScanColumn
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
CHOICE_RESULTS = (
    Result("semicore_states", "The number of semicore states, as `moments.semicore_states` counts them."),
    Result(
        "eigenstates", "The number of eigenstates of M1 above them, in each channel.", scan=ScanColumn(is_drawn=False)
    ),
    Result("orbitals", "`[shell]`: the element or void, and the letter, of each shell of automatic trial orbitals."),
    Result("repairs", "`[round]`: what each attempt at a model has changed. The last model is the one that is kept."),
    Result("functions", "`[round]`: the number of Wannier functions per channel."),
    Result("bands", "`[round]`: the number of states per channel from which they are built."),
    Result("meshes", "`[round][3]`: the Wannier mesh."),
    Result("errors_meV", "`[round]`: the rms error off the mesh, at points that no earlier attempt has used."),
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
