"""The results of the section `scf` that every self-consistent source has, with one meaning for all."""

from mlsmwf_hpc.output.report import Result, ScanColumn

COMMON_SCF_RESULTS = (
    Result("fermi_energy_eV", "The self-consistent Fermi level.", scan=ScanColumn(20, is_drawn=False)),
    Result("moment_muB", "|∫ m| over the cell, along the axis.", scan=ScanColumn(30, is_drawn=False)),
    Result("absolute_moment_muB", "∫ |m| over the cell, along the axis.", scan=ScanColumn(170, is_drawn=False)),
    Result("steps", "The number of steps that the self-consistency took.", shows_convergence=True),
    Result(
        "residual", "The residual of its last step, in the measure of `source.scf.tolerance`.", shows_convergence=True
    ),
    Result("gamma_energies_eV", "`[channel][state]`: the energies at Γ, ascending, majority channel first."),
    Result("gamma_weights", "`[channel][state]`: the spectral weights of the states at Γ."),
)
