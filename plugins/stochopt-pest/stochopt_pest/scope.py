"""What is refused, because it would change the problem, and what is set aside as tuning."""

import re

from .sections import Option, Row, Sections
from .text import listing, number, quoted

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
_ZERO = r"([+-]?(0+\.?0*|\.0*)([ed]?[+-]\d+|[ed]\d+)?)?"
# The names with all their synonyms, the values that do no harm, and what the others ask for.
_REFUSED = (
    ("pestmode", f"estimation|{REGULARISATION_MODE}", "a mode other than estimation or regularisation"),
    ("obsreref", "noobsreref", "observation re-referencing"),
    ("messfile", "0", "a message file for the model"),
    ("obscov|obscov_filename|observation_covariance", "", "an observation covariance matrix"),
    ("tie_by_group", _OFF, "ties within each parameter group"),
    ("enforce_tied_bounds", _OFF, "bounds on tied parameters"),
    ("glm_normal_form", "diag|ident", "regularisation by the prior covariance"),
    ("ies_reg_fac(tor)?", _ZERO, "regularisation towards an ensemble"),
    ("ies_phi_factor_file|ies_weights?_en(semble)?", "", "other weights"),
    ("ies_drop_conflicts", _OFF, "dropping observations"),
    ("additional_ins_delimiters", ",?", "other separators in the model's output"),
    ("fill_tpl_zeros|tpl_force_decimal", _OFF, "another way to write numbers"),
    ("global_opt", "de", "several objectives"),
    (r"(opt|mou|sqp)_\w+|moea_name", "", "optimisation under constraints"),
    (r"da_\w+", "", "data assimilation"),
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


def check_settings(sections: Sections, settings: list[Option], is_regularised: bool) -> str:
    """Gives the note on what is set aside."""
    known = "|".join((_CONTROL_VARIABLES + _TUNING_OPTIONS).split())
    forgiving = any(o.name == "forgive_unknown_args" and not _is(_OFF, o.value) for o in settings)
    for place, name, value in settings:
        rule = next((rule for rule in _REFUSED if _is(rule[0], name)), None)
        if rule and not _is(rule[1], value):
            raise place.error(f"{name} = {quoted(value)} asks for {rule[2]}, which is not supported.")
        if not (rule or forgiving or _is(known, name)):
            raise place.error(
                f"the option {quoted(name)} is unknown, and might change the problem. Remove it, or add "
                "++forgive_unknown_args(true)."
            )
    aside = []
    for title, place in sections.headings.items():
        plain = title.removesuffix(" external")
        if is_regularised and title in ("regularisation", "regularization"):
            aside.append(f"* {title} but for PHIMLIM, WFINIT, WFMIN and WFMAX")
        elif plain in _SET_ASIDE:
            aside.append(f"* {plain}")
        elif plain not in _READ or (plain != title and plain in _INLINE_ONLY):
            raise place.error(f"the section {quoted('* ' + title)} is not supported.")
    _check_groups(sections)
    variables = [*_CONTROL_VARIABLES.split(), "pestmode", "obsreref", "messfile"]
    aside += dict.fromkeys(f"++{option.name}" for option in settings if option.name not in variables)
    return (
        "PEST's own solver tuning is set aside: "
        + listing(["NOPTMAX and the other stopping rules", "lambdas", "change limits", *aside], 20)
        + ". Use --budget to limit the runs."
    )


def _is(pattern: str, text: str) -> bool:
    return re.fullmatch(pattern, text, re.I) is not None


def _check_groups(sections: Sections) -> None:
    # A number after the group's name is a regularisation target, which estimation ignores.
    named = [(line.place, word) for line in sections.lines("observation groups") for word in line.words[1:]]
    for row in sections.external("observation groups"):
        named += [(row.place, cell) for column, cell in row.cells.items() if column.startswith("cov")]
    for place, word in named:
        if number(word) is None:
            raise place.error(f"{quoted(word)} is an observation covariance matrix, which is not supported.")


def refuse_group_targets(sections: Sections) -> None:
    """In regularisation mode they would weigh the groups anew."""
    given = [(line.place, word) for line in sections.lines("observation groups") for word in line.words[1:]]
    given += [(row.place, row.text("gtarg", "0")) for row in sections.external("observation groups")]
    for place, word in given:
        if (number(word) or 0) > 0:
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
