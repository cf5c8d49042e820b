"""Digests of what gives a study's values their meaning: its model, and how the outputs are read and scored.

They are part of the stored format. A part that is None, or that a dict lacks, could not be seen when the fingerprint
was taken. It is no evidence of a change.
"""

import json
from collections.abc import Mapping, Sequence

import attrs

# For each experiment and each of its series: the settings by which a simulator's output is read, as JSON. They are
# "" where a function reads it, and None where the study has only been told results.
OutputSettings = dict[str, dict[str, str | None]]

A_NAMED_MODEL = "a model"  # in place of the digest of a command


@attrs.frozen(kw_only=True)
class ModelFingerprint:
    """Digests of all that makes the runs. A Python function shows nothing, so its fingerprint is empty."""

    command: str | None = None
    settings: str | None = None  # the working folder, the environment, and what counts as a failure
    targets: str | None = None  # the names of the files that templates write
    templates: dict[str, str] = attrs.Factory(dict)
    files: dict[str, str] = attrs.Factory(dict)  # that are copied into each run's folder
    programs: dict[str, str] = attrs.Factory(dict)  # that run where they lie
    outside_files: dict[str, str] = attrs.Factory(dict)  # that an argument names by an absolute path
    inputs: dict[str, str] = attrs.Factory(dict)  # whatever else a `Case` states
    declared: dict[str, str] = attrs.Factory(dict)  # by a model's own `fingerprint()`
    placeholders: list[str] = attrs.Factory(list)  # the names that it is known to use
    has_functions: bool = True  # Python code takes part, which may use any other name too

    def changes_to(self, new: "ModelFingerprint") -> list[str]:
        """A phrase for each difference from the `new` fingerprint. If there is none, the old runs still count."""
        changes = changed_parts("the template of {}", self.templates, new.templates)
        changes += changed_parts("the file {}", self.files, new.files)
        changes += changed_parts("the program {}", self.programs, new.programs)
        changes += changed_parts("the outside file {}", self.outside_files, new.outside_files)
        changes += changed_parts("{}", self.inputs, new.inputs)
        changes += changed_parts("{}", self._single_parts(), new._single_parts())
        if self.command and new.command:
            parts = {**self.declared, **new.declared}
            changes += [f"{name} changed" for name in parts if self.declared.get(name) != new.declared.get(name)]
            changes += [f"the file {name} is new" for name in new.files if name not in self.files]
        if self.settings and new.settings:  # release 1.0 had none, and took the study's own files for inputs
            changes += [f"the file {name} is gone" for name in self.files if name not in new.files]
        return changes

    def _single_parts(self) -> dict[str, str | None]:
        return {
            "the list of templates": self.targets,
            "the command": self.command,
            "the simulator's settings": self.settings,
        }

    def updated(self, new: "ModelFingerprint") -> "ModelFingerprint":
        """The `new` fingerprint, filled in from this one where a part cannot be seen now.

        An outside file may be a log that the runs write to. So it joins only once a run has left it unchanged.
        """
        inputs = self.inputs | new.inputs
        if new.command is None:
            return attrs.evolve(self, inputs=inputs)
        outside_files = {name: new.outside_files.get(name, old) for name, old in self.outside_files.items()}
        programs, settings = self.programs | new.programs, new.settings or self.settings
        return attrs.evolve(new, inputs=inputs, programs=programs, settings=settings, outside_files=outside_files)


@attrs.frozen(kw_only=True)
class ScoringFingerprint:
    """Digests of what turns a calibration's outputs into a value. A change to these costs no run."""

    observations: str | None = None
    details: str | None = None  # of the observations, that format 2 left out: pandas' labels, and which have a sigma
    criterion: str | None = None
    priors: str | None = None
    experiments: str | None = None
    rescoring: dict[str, str] = attrs.Factory(dict)  # what a case's `rescore` depends on

    def changes_to(self, new: "ScoringFingerprint") -> list[str]:
        changes = changed_parts("the {}", self._single_parts(), new._single_parts())
        if not changes:
            changes = changed_parts("the {}", {"observations": self.details}, {"observations": new.details})
        return changes + changed_parts("{}", self.rescoring, new.rescoring)

    def _single_parts(self) -> dict[str, str | None]:
        return attrs.asdict(self, filter=attrs.filters.exclude("details", "rescoring"))


def changed_parts(wording: str, old: Mapping[str, str | None], new: Mapping[str, str | None]) -> list[str]:
    """A phrase for each part that both know, and that differs."""
    return [
        f"{wording.format(name)} changed"
        for name, digest in old.items()
        if digest is not None and new.get(name) not in (None, digest)
    ]


def settings_by_series(series: Sequence[str], settings: Sequence[str]) -> dict[str, str | None]:
    """Pairs one experiment's series with the outputs that a simulator reads. With none, a function reads them."""
    if not settings:
        return dict.fromkeys(series, "")
    if len(settings) == len(series):
        return dict(zip(series, settings))
    return {name: json.dumps({"outputs": settings, "part": place}) for place, name in enumerate(series)}
