"""Which keywords of a .win file are used, which have no bearing here, and which are refused."""

import re

from mlsmwf_hpc.formats.wannier90.keyword_file import KeywordFile

USED = set(
    """num_wann num_bands mp_grid unit_cell_cart atoms_frac atoms_cart kpoints spinors spin num_elec_per_state
    dis_win_min dis_win_max dis_froz_min dis_froz_max num_iter dis_num_iter use_ws_distance ws_distance_tol transl_inv
    transl_inv_full scissors_shift projections fermi_energy select_projections use_bloch_phases
    exclude_bands""".split()  # noqa: SIM905
)
# They steer Wannier90's own iteration, input and output, or are settled by the .mmn and .amn files.
WITHOUT_BEARING = re.compile(
    r"auto_projections|gamma_only|shell_list|search_shells|search_supcell_size|kmesh_tol|skip_b1_tests"
    r"|nnkpts|postproc_setup|calc_only_a|restart|iprint|timing_level|optimisation|length_unit|energy_unit|devel_flag"
    r"|(dis_)?conv_\w+|dis_mix_ratio|num_(cg_steps|print_cycles|dump_cycles|guide_cycles|no_guide_iter)|guiding_centres"
    r"|trial_step|fixed_step|precond|use_ss_functional|\w+_formatted|write_\w+|hr_plot|ws_search_size|scdm_\w+"
    r"|translat\w+|kpoint_path|(bands|wannier_plot|fermi_surface)_\w+|wannier_plot|symmetrize_eps|higher_order_n"
    r"|dis_spheres\w*|slwf_\w+|site_symmetry|dis_proj_\w+|dis_froz_proj|one_dim_axis|dist_cutoff\w*|hr_cutoff"
)
# The deck's `properties` take their place.
POSTPROCESSING = re.compile(
    r"(berry|dos|kpath|kslice|boltz|boltzwann|geninterp|gyrotropic|kubo|shc|sc|kdotp|spin|adpt_smr|smr|kmesh|tran"
    r"|transport|fermi_energy|wanint)(_\w+)?|use_degen_pert|degen_thr|num_valence_bands"
)


def require_supported(win: KeywordFile, functions: int) -> None:
    """Refuse keywords with which Wannier90 would find other functions than this program. `functions` is num_wann."""
    is_asked = {
        "site_symmetry": win.flag("site_symmetry"),
        "dis_spheres_num": win.integer("dis_spheres_num", 0) > 0,
        "slwf_num": win.integer("slwf_num", functions) < functions,
        "slwf_constrain": win.flag("slwf_constrain"),
        "dis_froz_proj": win.flag("dis_froz_proj"),
    }
    for name in (name for name, asked in is_asked.items() if asked):
        raise win.error(
            name, f"{name} is not supported. Remove it, or let Wannier90 minimise and use 'gauge: checkpoint'"
        )


def require_plain_model(win: KeywordFile) -> None:
    """Refuse keywords that change the real-space model even if the gauge is taken from Wannier90."""
    if win.integer("higher_order_n", 1) > 1:
        raise win.error("higher_order_n", "higher_order_n is not supported. Remove it")


def notices(win: KeywordFile) -> list[str]:
    """Sentences for the user on the keywords that have no effect: unknown ones, and the tasks of postw90."""
    rest = [name for name in win.starts if name not in USED and not WITHOUT_BEARING.fullmatch(name)]
    tasks = [name for name in rest if POSTPROCESSING.fullmatch(name)]
    found = [
        f"{win.path}:{win.starts[name]}: {name} is not known, and has no effect." for name in rest if name not in tasks
    ]
    if tasks:
        found.append(f"{win.path}: the deck's properties take the place of {', '.join(tasks)}.")
    if win.flag("use_ss_functional"):
        found.append(f"{win.path}: use_ss_functional has no effect. The spread is Marzari and Vanderbilt's.")
    return found
