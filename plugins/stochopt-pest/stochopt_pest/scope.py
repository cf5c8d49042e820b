"""What is refused, because it would change the problem, and what is set aside as tuning."""

import re
from typing import NamedTuple

from .ensemble_options import OF_THE_PRIOR
from .sections import Option, Row, Sections
from .text import Place, listing, number, quoted

_READ = (
    *("control data", "control data keyword", "parameter data", "observation groups", "observation data"),
    *("model command line", "model input/output", "model input", "model output", "prior information"),
)
# PEST itself ignores the sections of the other modes when it estimates.
_SET_ASIDE = (
    *("parameter groups", "singular value decomposition", "lsqr", "automatic user intervention"),
    *("sensitivity reuse", "derivatives command line"),
    *("regularisation", "regularization", "predictive analysis", "pareto"),
)
_INLINE_ONLY = ("control data", "control data keyword", "model command line", "model input/output")

REGULARISATION_MODE = r"regul\w*"
_OFF = "false|f|0"
_ZERO = r"([+-]?(0+\.?0*|\.0*)([ed]?[+-]\d+|[ed]\d+)?)?"  # however Fortran spells it, or nothing
_MOST_LISTED = 20  # in the note on tuning: all that an ordinary case has


class _Refusal(NamedTuple):
    names: str  # a pattern for a setting's name, with all its synonyms
    harmless: str  # a pattern for the values that change nothing
    asks_for: str  # with any other value


_REFUSED = (
    _Refusal("pestmode", f"estimation|{REGULARISATION_MODE}", "a mode other than estimation or regularisation"),
    _Refusal("obsreref", "noobsreref", "observation re-referencing"),
    _Refusal("messfile", "0", "a message file for the model"),
    _Refusal("obscov|obscov_filename|observation_covariance", "", "an observation covariance matrix"),
    _Refusal("tie_by_group", _OFF, "ties within each parameter group"),
    _Refusal("enforce_tied_bounds", _OFF, "bounds on tied parameters"),
    _Refusal("glm_normal_form", "diag|ident", "regularisation by the prior covariance"),
    _Refusal("ies_reg_fac(tor)?", _ZERO, "regularisation towards an ensemble"),
    _Refusal("ies_phi_factor_file|ies_weights?_en(semble)?", "", "other weights"),
    _Refusal("ies_drop_conflicts", _OFF, "dropping observations"),
    _Refusal("additional_ins_delimiters", ",?", "other separators in the model's output"),
    _Refusal("fill_tpl_zeros|tpl_force_decimal", _OFF, "another way to write numbers"),
    _Refusal("global_opt", "de", "several objectives"),
    _Refusal(r"(opt|mou|sqp)_\w+|moea_name", "", "optimisation under constraints"),
    _Refusal(r"da_\w+", "", "data assimilation"),
)
_CONTROL_VARIABLES = """
    rstfle npar nobs npargp nprior nobsgp maxcompdim ntplfle ninsfle precis dpoint numcom jacfile rlambda1
    rlamfac phiratsuf phiredlam numlam jacupdate lamforgive derforgive relparmax facparmax facorig iboundstick
    upvecbend absparmax phiredswh noptswitch splitswh doaui dosenreuse boundscale noptmax phiredstp nphistp
    nphinored relparstp nrelpar phistopthresh lastrun phiabandon icov icor ieig ires jcosave verboserec
    jcosaveitn reisaveitn parsaveitn parsaverun svdmode maxsing eigthresh eigwrite phimlim phimaccept fracphim
    memsave wfinit wfmin wfmax linreg regcontinue wffac wftol iregadj noptregadj regweightrat regsingthresh
"""
_TUNING_OPTIONS = r"""
    (glm|ies|gsa|de|sweep|panther|yamr|overdue|super|debug|upgrade|save|n_iter|max|svd|ensemble)_\w+ lambdas
    lambda_scale_fac iteration_summary der_forgive uncertainty forecasts predictions parcov parcov_filename
    parameter_covariance par_sigma_range base_jacobian base_jacobian_filename hotstart_resfile jac_scale
    condor_submit_file auto_norm mat_inv parse_only check_tplins num_tpl_ins_threads rand_seed random_seed
    forgive_unknown_args num_reals
"""
_INEQUALITY_GROUPS = ("l_", "less", "g_", "greater", "<@", ">@")
_REFUSED_COLUMNS = {
    "less_than": "an inequality",
    "greater_than": "an inequality",
    "link_to": "a link to another observation",
    "drop_violations": "dropping runs",
    "cycle": "data assimilation",
    "state_par_link": "data assimilation",
}


def check_scope(sections: Sections, options: list[Option]) -> None:
    _check_options(options)
    _check_sections(sections)
    _refuse_covariance_matrices(sections)


def _check_options(options: list[Option]) -> None:
    tuning = "|".join((_CONTROL_VARIABLES + _TUNING_OPTIONS).split())
    forgives_unknown = any(name == "forgive_unknown_args" and not _matches(_OFF, value) for _, name, value in options)
    for place, name, value in options:
        refusal = next((refusal for refusal in _REFUSED if _matches(refusal.names, name)), None)
        if refusal is not None:
            if not _matches(refusal.harmless, value):
                raise place.error(f"{name} = {quoted(value)} asks for {refusal.asks_for}, which is not supported.")
        elif not (forgives_unknown or _matches(tuning, name)):
            raise place.error(
                f"the option {quoted(name)} is unknown, and might change the problem. Remove it, or add "
                "++forgive_unknown_args(true)."
            )


def _check_sections(sections: Sections) -> None:
    for title, place in sections.headings.items():
        subject = title.removesuffix(" external")
        is_known = subject in _READ or subject in _SET_ASIDE
        is_wrongly_external = subject != title and subject in _INLINE_ONLY
        if is_wrongly_external or not is_known:
            raise place.error(f"the section {quoted('* ' + title)} is not supported.")


def note_on_tuning(sections: Sections, options: list[Option], is_regularised: bool) -> str:
    set_aside = ["NOPTMAX and the other stopping rules", "lambdas", "change limits"]
    for title in sections.headings:
        subject = title.removesuffix(" external")
        if is_regularised and title in ("regularisation", "regularization"):
            set_aside.append(f"* {title} but for PHIMLIM, WFINIT, WFMIN and WFMAX")
        elif subject in _SET_ASIDE:
            set_aside.append(f"* {subject}")
    variables = [*_CONTROL_VARIABLES.split(), "pestmode", "obsreref", "messfile", "forecasts", "predictions"]
    not_listed = {*variables, *OF_THE_PRIOR}  # the note on ensembles says what becomes of the prior
    set_aside += dict.fromkeys(f"++{option.name}" for option in options if option.name not in not_listed)
    return f"PEST's own solver tuning is set aside: {listing(set_aside, _MOST_LISTED)}. Use --budget to limit the runs."


def _matches(pattern: str, text: str) -> bool:
    return re.fullmatch(pattern, text, re.I) is not None


def _after_group_names(sections: Sections) -> list[tuple[Place, str]]:
    """A number there is the group's target in regularisation, and any other word names a covariance matrix."""
    return [(line.place, word) for line in sections.lines("observation groups") for word in line.words[1:]]


def _refuse_covariance_matrices(sections: Sections) -> None:
    words = _after_group_names(sections)
    for row in sections.external("observation groups"):
        words += [(row.place, cell) for column, cell in row.cells.items() if column.startswith("cov")]
    for place, word in words:
        if number(word) is None:
            raise place.error(f"{quoted(word)} is an observation covariance matrix, which is not supported.")


def refuse_group_targets(sections: Sections) -> None:
    """In regularisation mode they would weigh the groups anew. Estimation ignores them."""
    words = _after_group_names(sections)
    words += [(row.place, row.text("gtarg", "0")) for row in sections.external("observation groups")]
    for place, word in words:
        target = number(word)
        if target is not None and target > 0:
            raise place.error(f"{quoted(word)} is a group's own target, GTARG, which is not supported.")


def check_columns(row: Row) -> None:
    for column, what in _REFUSED_COLUMNS.items():
        if row.cells.get(column, "nan").lower() not in ("nan", "false"):
            raise row.place.error(f"the column {column} asks for {what}, which is not supported.")


def check_term(row: Row, group: str) -> None:
    """For an observation or a prior equation that has weight."""
    check_columns(row)
    if group.startswith(_INEQUALITY_GROUPS):
        raise row.place.error(
            f"the name of the group {quoted(group)} makes it an inequality (less_than or greater_than), "
            "which is not supported. If it is not meant as one, rename the group."
        )
