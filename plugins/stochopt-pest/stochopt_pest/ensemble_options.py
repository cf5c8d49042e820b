"""What a control file says for PESTPP-IES. Nothing here is checked, since only an ensemble minds it."""

import re
from dataclasses import dataclass

from .sections import Option, Row, Sections
from .text import listing

_DRAWS = ("ies_par_en", "ies_parameter_ensemble")
_COVARIANCE = ("parcov", "parcov_filename", "parameter_covariance")
_SIGMA_RANGE = ("par_sigma_range",)
OF_THE_PRIOR = (*_DRAWS, *_COVARIANCE, *_SIGMA_RANGE)
_PRIOR_COLUMNS = {"mean", "standard_deviation"}
DEFAULT_SIGMA_RANGE = 4  # the standard deviations between a parameter's bounds, as PEST++ takes them

_OBSERVATION_DRAWS = "ies_obs_en|ies_observation_ensemble"
_RESTART = r"ies_restart_\w+"
# Patterns of the options that are not followed and are more than tuning, each with what happens in its place.
_IN_PLACE_OF = {
    "(ies_)?num_reals": "the budget decides the number of members",
    f"{_OBSERVATION_DRAWS}|ies_no_noise": "each member draws its own noise about the observed values",
    _RESTART: "the members begin at the prior",
    r"ies_localizer|ies_autoadaloc": "any observation may move any parameter",
    "ies_enforce_bounds": "the members keep to the bounds",
    "ies_include_base|ies_add_base|ies_center_on": "no member is the base",
    "ies_bad_phi|ies_bad_phi_sigma": "no member is dropped for its phi",
    "ies_multimodal_alpha": "the members learn from all the runs",
    "ies_use_empirical_prior": "the prior is the one named here",
    "(ies_)?save_binary|save_dense|ies_csv_by_reals": "ensembles are written as CSV, with a row for each member",
}


@dataclass(frozen=True)
class EnsembleOptions:
    draws: Option | None
    covariance: Option | None
    sigma_range: Option | None
    prior_rows: dict[str, Row]  # by name: the parameters that have a mean or a standard deviation in a table
    set_aside: list[str]  # a phrase for the note, for each option or column that is not followed
    files: list[str]  # the names of the files that PESTPP-IES would read

    @property
    def is_stated(self) -> bool:
        return bool(self.draws or self.covariance or self.sigma_range or self.prior_rows or self.set_aside)

    @property
    def note(self) -> str:
        note = f"The method 'ensemble' takes sigma as 1 / weight, and its prior from {self._source}."
        if self.set_aside:
            note += f" It sets aside {'; '.join(self.set_aside)}."
        return f"{note} Other methods use no prior from PEST++."

    @property
    def _source(self) -> str:
        if self.draws:
            return f"the realisations in {self.draws.value} alone"
        if self.covariance:
            return f"the covariance in {self.covariance.value}"
        sigma_range = self.sigma_range.value if self.sigma_range else DEFAULT_SIGMA_RANGE
        bounds = f"the bounds, {sigma_range} standard deviations apart"
        if any("standard_deviation" in row.cells for row in self.prior_rows.values()):
            return f"the column standard_deviation, or else {bounds}"
        return bounds


def read_ensemble_options(sections: Sections, options: list[Option]) -> EnsembleOptions:
    unquoted = [option._replace(value=option.value.strip("'\"")) for option in options]
    given = [option for option in unquoted if option.value]
    parameter_rows = sections.external("parameter data")
    file_options = "|".join([*_DRAWS, *_COVARIANCE, _OBSERVATION_DRAWS, _RESTART, "ies_localizer"])
    return EnsembleOptions(
        draws=_last(given, _DRAWS),
        covariance=_last(given, _COVARIANCE),
        sigma_range=_last(given, _SIGMA_RANGE),
        prior_rows={row.name("parnme"): row for row in parameter_rows if _PRIOR_COLUMNS & row.cells.keys()},
        set_aside=_options_set_aside(given) + _columns_set_aside(parameter_rows, sections.external("observation data")),
        files=[option.value for option in given if re.fullmatch(file_options, option.name)],
    )


def _last(options: list[Option], synonyms: tuple[str, ...]) -> Option | None:
    """The last option that has one of these names, if any has."""
    return next((option for option in reversed(options) if option.name in synonyms), None)


def _options_set_aside(options: list[Option]) -> list[str]:
    phrases = []
    for pattern, instead in _IN_PLACE_OF.items():
        if names := [f"++{option.name}" for option in options if re.fullmatch(pattern, option.name)]:
            phrases.append(f"{listing(names)} ({instead})")
    return phrases


def _columns_set_aside(parameter_rows: list[Row], observation_rows: list[Row]) -> list[str]:
    phrases = []
    for owner, rows, columns in (
        ("parameters", parameter_rows, ("lower_bound", "upper_bound")),  # which are here only beside PEST's own
        ("observations", observation_rows, ("standard_deviation", "lower_bound", "upper_bound")),
    ):
        if used := [column for column in columns if any(column in row.cells for row in rows)]:
            phrases.append(f"the {owner}' {listing(used)}")
    return phrases
