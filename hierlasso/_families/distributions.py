"""The families on offer, by name or as statsmodels' objects."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real

from hierlasso._families.amounts import Gamma, Gaussian, Tweedie
from hierlasso._families.binomial import Binomial
from hierlasso._families.counts import NegativeBinomial, Poisson
from hierlasso._families.cox import Cox
from hierlasso._families.family import Family
from hierlasso._families.links import LINKS, Identity, Log, Logit
from hierlasso._families.multinomial import Multinomial
from hierlasso._families.ordinal import Ordinal
from hierlasso._families.quantile import Quantile
from hierlasso._support.arrays import Array
from hierlasso._support.checks import one_of
from hierlasso._support.errors import HierLassoError
from hierlasso._support.untyped import Value

MANY = 1000  # whole numbers that reach this are more likely amounts than counts

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        Gaussian(Identity()),
        Binomial(Logit()),
        Poisson(Log()),
        Gamma(Log()),
        Tweedie(Log()),
        NegativeBinomial(Log()),
        Multinomial(Logit()),
        Cox(Log()),
        Ordinal(Logit()),
        Quantile(Identity()),
    )
}


GLMS = {name: family for name, family in FAMILIES.items() if family.is_glm}


def statsmodels_name(family: Family) -> str:
    return family.name.title().replace("_", "")


def read_family(asked: Value, quantile: object = None) -> Family:
    """The family that the user asked for, by name or as a statsmodels family object.

    Such an object is recognized by its class's name, so that statsmodels need not be imported.
    """
    if quantile is not None:
        if asked != "quantile":
            raise HierLassoError(f"quantile={quantile!r} needs family='quantile'.")
        return made_family(asked, "identity", {"quantile": quantile})
    if not type(asked).__module__.startswith("statsmodels.genmod.families"):
        if isinstance(asked, type) and asked.__module__.startswith("statsmodels"):
            raise HierLassoError(
                f"family needs an object, not its class: write {asked.__name__}()."
            )
        return FAMILIES[one_of("family", asked, FAMILIES)]
    by_class = {statsmodels_name(family): name for name, family in GLMS.items()}
    kind = type(asked).__name__
    if kind not in by_class:
        raise HierLassoError(f"family={kind} is not offered. There are {', '.join(by_class)}.")
    name = by_class[kind]
    parameters = {key: getattr(asked, key) for key in FAMILIES[name].parameters}
    return made_family(name, type(asked.link).__name__.lower(), parameters)


def made_family(name: str, link: str, parameters: Mapping[str, Value]) -> Family:
    family = FAMILIES[one_of("family", name, FAMILIES)]
    if LINKS.get(link) not in family.links:
        offered = " or ".join(f"{each.__name__}()" for each in family.links)
        raise HierLassoError(
            f"The {statsmodels_name(family)} family is not offered with the {link} link. "
            f"Use {offered}."
        )
    family = replace(family, link=LINKS[link]())
    if isinstance(family, Tweedie):
        if not 1 < (power := float(parameters["var_power"])) < 2:
            raise HierLassoError(
                f"Tweedie's var_power must lie between 1 and 2; got {power:g}. For 1, use "
                "family='poisson'; for 2, family='gamma'."
            )
        return replace(family, power=power)
    if isinstance(family, Quantile):
        if not isinstance(level := parameters["quantile"], Real) or not 0 < float(level) < 1:
            raise HierLassoError(f"quantile must lie between 0 and 1; got {level!r}.")
        return replace(family, quantile=float(level))
    if isinstance(family, NegativeBinomial):
        if not 0 < (alpha := float(parameters["alpha"])) < math.inf:
            raise HierLassoError(f"NegativeBinomial's alpha must be above zero; got {alpha:g}.")
        return replace(family, alpha=alpha, is_estimated=False)
    return family


def family_for(y: Array) -> str:
    """A sentence that suggests a family for responses that another family has refused."""
    if (y < 0).any():
        return "family='gaussian' takes any number."
    if (y % 1 == 0).all() and y.max() < MANY:
        return "For counts, use family='poisson' or 'negative_binomial'; for amounts, 'tweedie'."
    return (
        "family='tweedie' allows zeros as well as positive amounts."
        if (y == 0).any()
        else "Try family='gamma'."
    )
