"""A fit or a penalty as a flag names it: `elastica,b=0.5` or `mine.py:Cauchy,gamma=0.2`."""

import re
from typing import Any

from omegaconf import OmegaConf

from dgexp.energies.fits import FITS, Fit
from dgexp.energies.penalties import LocalPenalty
from dgexp.energies.regularisers import PENALTIES, TotalVariation
from dgexp.errors import unknown
from dgexp.harness.config.settings import built, named_class, options_of

_UNITS = {"beta": 2, "epsilon": 2, "delta": 1, "kappa": 1}  # as powers of that of the image


def _term(group: str, text: str, ours: dict[str, Any], base: type, unit: float, **defaults: float) -> Any:
    name, *pairs = re.split(r",\s*(?=\w+=)", text)
    kind = named_class(group, name, ours, base)
    scaled = {
        key: getattr(kind, key) * unit**power
        for key, power in _UNITS.items()
        if name in ours and hasattr(kind, key)
    }
    options: Any = scaled | defaults | dict(OmegaConf.to_container(OmegaConf.from_dotlist(pairs)))  # type: ignore[arg-type]
    known = options_of(kind)
    for key in options:
        if known is not None and key not in known:
            raise unknown(f"option of {name}:", key, known)
    return built(group, {"name": name, **options}, kind)


def fit_named(text: str, unit: float) -> Fit:
    return _term("fit", text, FITS, Fit, unit)


def penalty_named(text: str, unit: float, **flags: float | None) -> LocalPenalty:
    """`flags` are --beta and --p, which are options of the penalty too."""
    given = {key: value for key, value in flags.items() if value is not None}
    return _term("penalty", text, {"tv": TotalVariation, **PENALTIES}, LocalPenalty, unit, **given)
