"""The question asked of an effect: its estimand, its scale and its subgroups."""

from collections import Counter
from dataclasses import dataclass, replace

from hierlasso._data.response import LOG_UNITS, logged
from hierlasso._data.split import Split
from hierlasso._families.distributions import FAMILIES
from hierlasso._families.links import Identity, Link, Log, Logit
from hierlasso._formula.expressions import Operation, walk
from hierlasso._inference.effects.confounders import MOST_LEVELS, with_absorbed
from hierlasso._inference.effects.study import Study, has_exposure, study_of
from hierlasso._inference.effects.treatments import Subgroups, Treatment, read_subgroups
from hierlasso._support.checks import one_of
from hierlasso._support.errors import HierLassoError, listed
from hierlasso._support.limits import MAX_FIXED, MAX_PLAIN
from hierlasso._support.memory import require_memory

ESTIMANDS = ("overlap", "ate", "att")
SCALES: dict[str, Link] = {"difference": Identity(), "ratio": Log(), "odds_ratio": Logit()}
LEAST_ROWS = 10
MOST_COLUMNS = 2 / 3  # of the linear model, for each row
COPIES = 8  # of its columns, that the last regression holds


@dataclass(frozen=True)
class Question:
    estimand: str = "overlap"
    scale: str = "difference"
    subgroups: Subgroups | None = None
    log_unit: float | None = None  # for the ratio of a logged response, which is a difference in it

    @property
    def link(self) -> Link:
        """The link g of the scale. An effect is a difference in g(mean response)."""
        return Identity() if self.log_unit else SCALES[self.scale]

    @property
    def is_default(self) -> bool:
        return self.estimand == "overlap" and self.link == Identity()

    def labels(self, treatment: Treatment) -> tuple[str, ...]:
        if (by := self.subgroups) is None:
            return treatment.labels
        return tuple(
            f"{effect}[{by.name}={label}]" for effect in treatment.labels for label in by.labels
        )

    def has_arms(self, study: Study, treatment: Treatment) -> bool:
        """Whether each row's propensity for each value of the treatment can be estimated.

        A dose has no propensities, and the model that gives them would omit an absorbed factor.
        """
        return bool(treatment.values) and not study.absorbed

    def study(self, split: Split, treatment: Treatment) -> Study:
        """The study of one treatment, checked to have enough rows and to suit the estimand.

        If a ratio must come from the partially linear model, the study gets a family whose link is
        the scale's.
        """
        study = study_of(split, treatment, self.subgroups)
        _check_rows(study)
        if self.log_unit:
            study = replace(study, sample=replace(study.sample, y=self.log_unit * study.sample.y))
        study = with_absorbed(study)
        _check_columns(study)
        if self.has_arms(study, treatment):
            return study
        if self.estimand != "overlap":
            raise HierLassoError(self._no_arms(study, treatment))
        if self.link in (Identity(), study.family.link):
            return study
        if self.scale == "odds_ratio":
            return replace(study, family=FAMILIES["binomial"].for_responses(study.sample.y))
        return replace(
            study, family=FAMILIES["tweedie" if (study.sample.y % 1).any() else "poisson"]
        )

    def _no_arms(self, study: Study, treatment: Treatment) -> str:
        if treatment.values:
            return (
                f"estimand={self.estimand!r} needs each row's chance of {treatment.name!r}, and "
                f"{study.absorbed!r} has too few rows in each level, or over {MOST_LEVELS} levels, "
                "to estimate that. Merge its levels, or use estimand='overlap', which compares "
                "rows within them."
            )
        return (
            f"estimand={self.estimand!r} is for a yes/no treatment or a factor, and "
            f"{treatment.name!r} has many values. Name the treatment in variables, write "
            f"C({treatment.name}) if its values are separate treatments, or use estimand='overlap'."
        )


def read_question(whole: Split, estimand: object, scale: object, by: object) -> Question:
    estimand, scale = one_of("estimand", estimand, ESTIMANDS), one_of("scale", scale, SCALES)
    y, name = whole.training.sample.y, whole.training.response.text
    subgroups = None if by is None else read_subgroups(whole, by)
    nodes = walk(whole.training.response.expression)
    is_logged = any(isinstance(node, Operation) and node.name in LOG_UNITS for node in nodes)
    if is_logged and scale != "difference" and not whole.table.family.is_categorical:
        if scale == "ratio" and (log := logged(whole.training.response, whole.table.family)):
            return Question(estimand, scale, subgroups, log.unit)
        raise HierLassoError(
            f"The response {name!r} is on a log scale, so its {scale} would change with its units. "
            "Write it as log(...) alone, with the default family, and use scale='ratio'."
        )
    if scale == "odds_ratio" and has_exposure(whole.training, whole.table.family):
        raise HierLassoError("A rate has no odds. With an offset, use scale='ratio'.")
    if scale == "odds_ratio" and not 0 <= y.min() <= y.max() <= 1:
        raise HierLassoError(
            f"scale='odds_ratio' needs a yes/no response or a share, and {name!r} runs from "
            f"{y.min():g} to {y.max():g}. Use scale='ratio' or 'difference'."
        )
    if scale == "ratio" and y.min() < 0:
        raise HierLassoError(
            f"scale='ratio' needs a response that is never negative, and {name!r} goes down to "
            f"{y.min():g}. Use scale='difference'."
        )
    return Question(estimand, scale, subgroups)


def _check_rows(study: Study) -> None:
    if len(study) < LEAST_ROWS:
        raise HierLassoError(
            f"Too few rows for the effect of {study.name!r}: {len(study):,} have a value of it and "
            f"of its confounders, and at least {LEAST_ROWS} are needed."
        )
    if not study.matrix.std(axis=0).any():
        raise HierLassoError(f"{study.name!r} has only one value on the rows that can be used.")


def _check_columns(study: Study) -> None:
    """Refuse a study whose confounders cannot all be adjusted for without shrinking them.

    Many faint confounders would then be left in the effect, and no test can rule that out.
    """
    plain = study.plain
    widths = Counter(term[0].variable for term in plain)
    widths |= Counter(names[0] for names in study.fixed_names)
    n_columns = widths.total() + study.matrix.shape[1] * study.members.shape[1]
    most = min(int(MOST_COLUMNS * len(study)), MAX_FIXED)
    remedy = "Leave out variables that cannot be confounders, or merge levels."
    if n_columns > most:
        widest = listed((f"{name} ({width:,})" for name, width in widths.most_common()), 3)
        raise HierLassoError(
            f"Too few rows for the effect of {study.name!r}: with its confounders it needs "
            f"{n_columns:,} coefficients, for {widest}, and on {len(study):,} rows the limit is "
            f"{most:,}. {remedy}"
        )
    if len(plain) > MAX_PLAIN:
        require_memory("The regression", (len(study), n_columns), COPIES, remedy)
