"""The PETSc options that a case may set: those that can neither write a file nor run code.

A case may come from anyone. PETSc has some two thousand options and gains more with each release,
so those that are known to be harmless are listed, each with the values that keep it so.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from cosskwc_fenicsx.case.section import MAX_PROBLEMS, KeyProblem, together

_ELSEWHERE = (
    "so that it can neither write files nor run code. Give this one on the command line, after "
    "the case file, or in petsc_options from Python: those take every option"
)
# Those of solvers within solvers.
_PREFIX = (
    r"(fieldsplit_(displacement|microstructure|mean_strain|pressure|\d+)_|mg_(levels|coarse|fine)_"
    r"|(sub|redundant|telescope|ksp|npc|inner|upper|lsc|up|esteig|pc_gamg_esteig|hmg_inner|\d+)_)*"
)
_NUMBER = (
    r"[-+]?((\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?|inf)|(petsc_)?(default|decide|determine|unlimited)"
)
_FLAG = "true|false|yes|no|on|off|0|1|"


class _Kind(NamedTuple):
    """Patterns of names, apart by spaces, and of the values that they may take."""

    names: str
    values: str
    expected: str


def _one_of(names: str, words: str) -> _Kind:
    return _Kind(names, "|".join(words.split()), f"one of {', '.join(words.split())}")


_KINDS = (
    _Kind(
        r"""
        ts_([ar]tol|dt|time_step|bdf_order|max_(steps|snes_failures|reject|step_rejections))
        ts_((max|final|init)_time|time_span|eval_times|run_steps|error_if_step_fails)
        ts_adapt_(dt_m(in|ax)|always_accept|clip|(reject_)?safety|max_ignore|monitor)
        ts_adapt_(scale_solve_failed|time_step_increase_delay) ts_monitor_frequency
        (ts|snes|ksp)_monitor(_solution)?_interval (ts|snes|ksp)_monitor_cancel
        (snes|ksp)_(error_if_not_converged|converged_reason_view_cancel)
        snes_([ars]tol|divergence_tolerance|max_(it|funcs|fail|linear_solve_fail)|force_iteration)
        snes_(lag_(jacobian|preconditioner)(_persists)?|check_jacobian_domain_error)
        snes_(mf|mf_operator|fd|fd_color(_use_mat)?|test_(jacobian|err)|compare_explicit)
        snes_ksp_ew(_(version|rtol0|rtolmax|gamma|alpha2?|threshold|v4_[mp]\d))?
        snes_linesearch_([arl]tol|alpha|damping|keeplambda|max_it|(max|min)lambda|maxstep|norms)
        snes_linesearch_(order|precheck_picard(_angle)?)
        snes_tr(dc)?_(tol|delta(0|max|min)|eta\d|t\d|kmdc|use_cauchy)
        snes_(qn|ngmres|anderson)_(m|beta|restart(_it)?|powell_gamma|monitor)
        ksp_([ar]tol|divtol|(max|min)_it|initial_guess_nonzero|knoll|reuse_preconditioner)
        ksp_(diagonal_scale(_fix)?|lag_norm|check_norm_iteration|constant_null_space)
        ksp_converged_(maxits|neg_curve|use_(min_)?initial_residual_norm)
        ksp_gmres_(restart|haptol|breakdown_tolerance|preallocate|(classical|modified)gramschmidt)
        ksp_(lgmres_(augment|constant)|dgmres_((max_)?eigen|force)|fgmres_modifypc(ksp|nochange))
        ksp_((gcr|lcd)_restart|(pipe)?(fcg|gcr)_(mmax|nprealloc)|bcgsl_(ell|cxpoly|mrpoly|pinv|xres))
        ksp_(cg_single_reduction|minres_qlp|richardson_(self_)?scale)
        ksp_(chebyshev_(eigenvalues|esteig(_noisy|_steps)?)|fischer_guess)
        ksp_guess_(fischer_(model|tol)|pod_(size|tol))
        pc_(use_amat|redundant_number|telescope_reduction_factor|bjacobi_(local_)?blocks)
        pc_(g?asm_overlap|asm_(local_)?blocks|gasm_total_subdomains)
        pc_(jacobi_(abs|fixdiagonal|rowl1_scale)|eisenstat_(omega|no_diagonal_scaling))
        pc_sor_(omega|l?its|diagonal_shift|(local_)?(symmetric|forward|backward))
        pc_svd_(ess_rank|zero_sing) pc_lsc_(commute|scale_diag)
        pc_factor_(levels|fill|diagonal_fill|in_place|reuse_(fill|ordering)|shift_amount)
        pc_factor_(zeropivot|column_pivot|pivot_in_blocks|nonzeros_along_diagonal)
        pc_fieldsplit_(block_size|\d+_fields|default|detect_saddle_point|(off_)?diag_use_amat)
        pc_fieldsplit_(schur_scale|gkb_(delay|maxit|nu|tol))
        pc_mg_(levels|multiplicative_cycles|distinct_smoothup|log)
        pc_gamg_(threshold(_scale)?|agg_nsmooths|(coarse|process)_eq_limit|repartition)
        pc_gamg_(aggressive_(coarsening|mis_k|square_graph)|square_graph|graph_symmetrize)
        pc_gamg_(reuse_interpolation|use_sa_esteig|recompute_esteig|eigenvalues|asm_use_agg)
        pc_gamg_(parallel_coarse_grid_solver|rank_reduction_factors|low_memory_threshold_filter)
        pc_gamg_(mis_k_minimum_degree_ordering|classical_(nsmooths|interp_threshold))
        pc_hypre_boomeramg_(strong_threshold|max_(iter|levels|row_sum)|tol|truncfactor|p_max)
        pc_hypre_boomeramg_(agg_(nl|num_paths)|grid_sweeps_(all|up|down|coarse)|no_cf)
        pc_hypre_boomeramg_(nodal_coarsen|vec_interp_variant|relax_weight_all|print_statistics)
        pc_gamg_(asm_hem_aggs|cpu_pin_coarse_grids|injection_index)
        (pc_gamg_)?mat_coarsen_(max_it|misk_distance|threshold|strength_index)
        mat_(no_inode|inode_limit|ignore_zero_entries|new_nonzero_(al)?location_err)
        mat_mumps_(cntl_\d+|icntl_(?!([123]|22)$)[1-9]\d?|use_omp_threads)
        mat_superlu_dist_([rcd]|3d|equil|iterrefine|parsymbfact|replacetinypivot|printstat)
        """,
        rf"(?i:({_NUMBER})(, ?({_NUMBER}))*|{_FLAG})",
        "a number, true or false",
    ),
    # These name Fortran's units, of which all but the screen's are files.
    _Kind("mat_mumps_icntl_[123]", "-1|0|6", "0 or 6"),
    _Kind("mat_mumps_icntl_22", "0", "0, which keeps the factors in memory"),
    _Kind(
        "help info fp_trap options_(left|view) log_view(_memory)? memory_view malloc_debug",
        f"(?i:{_FLAG})",
        "true or false",
    ),
    _Kind(
        """
        (ts|snes|ksp)_(monitor(_solution)?|view(_pre|_solution)?) (snes|ksp)_converged_reason
        ts_monitor_(extreme|wall_clock_time) snes_(linesearch_monitor|test_jacobian_view)
        snes_monitor_(short|range|ratio|residual|solution_update) mat_view log_view
        ksp_monitor_(short|range|max|true_residual|singular_value) ksp_converged_rate
        ksp_view_(p?mat|rhs|eigenvalues|singularvalues|final_residual)
        """,
        r"true|(ascii)?(:(stdout|stderr)?(:(default|failed|ascii_[a-z_]+)?)?)?",
        'true, or a viewer of the screen such as "::ascii_info"',
    ),
    _one_of("ts_type", "bdf beuler"),
    _one_of(
        "snes_type",
        "newtonls newtontr newtontrdc ksponly nrichardson qn ngmres anderson ncg ngs vinewtonrsls "
        "vinewtonssls",
    ),
    _one_of(
        "ksp_type",
        "preonly none richardson chebyshev cg groppcg pipecg pipecgrr pipelcg pipeprcg pipecg2 "
        "cgne fcg pipefcg gmres fgmres lgmres dgmres pgmres pipefgmres tcqmr bcgs ibcgs qmrcgs "
        "fbcgs fbcgsr bcgsl pipebcgs cgs tfqmr cr pipecr lsqr bicg minres symmlq lcd gcr pipegcr "
        "cgls nash stcg gltr qcg",
    ),
    _one_of(
        "pc_type",
        "none jacobi pbjacobi vpbjacobi bjacobi sor eisenstat kaczmarz lu cholesky qr svd ilu icc "
        "asm gasm ksp redundant telescope fieldsplit lsc mg gamg hmg hypre ml",
    ),
    _one_of(
        "pc_factor_mat_solver_(type|package)",
        "petsc mumps superlu superlu_dist umfpack cholmod klu strumpack mkl_pardiso mkl_cpardiso",
    ),
    _one_of("mat_type", "aij seqaij mpiaij baij seqbaij mpibaij sbaij seqsbaij mpisbaij nest"),
    # PETSc looks each of these up in a short list of its own, and refuses any other word.
    _Kind(
        """
        ts_(adapt_(wnorm)?type|exact_final_time) (snes|ksp)_convergence_test
        snes_(linesearch_type|norm_schedule|function_type|npc_side|tr_(fallback_type|norm_type|qn))
        snes_(qn|ngmres|anderson|ncg)_((scale|restart|select)_)?type
        ksp_(norm_type|pc_side|guess_type|chebyshev_kind|cg_type|gmres_cgs_refinement_type)
        ksp_(pipe)?(fcg|gcr)_truncation_type
        pc_(g?asm|asm_local|jacobi|mg|mg_cycle|gamg|gamg_classical|gamg_coarse_grid_layout)_type
        pc_(mg_galerkin|factor_(shift|mat_ordering)_type|hypre_type)
        pc_fieldsplit_(type|schur_(fact_type|factorization_type|precondition))
        pc_hypre_boomeramg_((coarsen|interp|cycle|smooth)_type|relax_type_(all|up|down|coarse))
        (pc_gamg_)?mat_coarsen_type
        mat_(schur_complement_ainv_type|superlu_dist_(colperm|rowperm|fact))
        """,
        r"(?i:(?!python|shell)[a-z0-9][\w+-]*(/jacobi)?)",
        "the name of one of PETSc's own methods",
    ),
)


def checked_options(table: Any) -> Any:
    """The table, with no dashes before its names. Raises KeyProblem for each that is refused."""
    if not isinstance(table, Mapping):
        return table
    causes = ((str(name), _refusal(str(name), value)) for name, value in table.items())
    if problems := [KeyProblem(name, cause) for name, cause in causes if cause]:
        raise together(problems[:MAX_PROBLEMS])
    return {name.removeprefix("-"): value for name, value in table.items()}


def _refusal(name: str, value: Any) -> str | None:
    if not re.fullmatch(r"-?[A-Za-z]\w{0,200}", name, re.ASCII):
        return "is not the name of a PETSc option"
    if not isinstance(value, str | int | float) or not str(value).isprintable():
        return "expected a number, text in quotes, or true for a bare flag"
    if value != value:
        return "expected a number, not nan"
    name = name.removeprefix("-").lower()  # as PETSc compares them
    text = str(value).lower() if isinstance(value, bool) else str(value)
    kinds = [k for k in _KINDS if re.fullmatch(f"{_PREFIX}({'|'.join(k.names.split())})", name)]
    if not kinds:
        return f"is misspelt, or not among the options that a case may set, {_ELSEWHERE}"
    if not any(re.fullmatch(kind.values, text, re.ASCII) for kind in kinds):
        return f"in a case this must be {kinds[0].expected}, {_ELSEWHERE}"
    return None
