"""Sentences on what should make the user wary of a calibration."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..base.arrays import root_mean_square
from ..base.curve import Curve
from ..base.layout import listed
from ..data.misfit import ASSUMED, Group
from .answer import Agreement, Parameter
from .lack_of_fit import LackOfFit

OFF_SCALE = 10.0
"""If the data is this many times as large as the best run, or as small, a unit is likely to be wrong."""
COARSE = 2.0
"""The squared error of interpolation, summed over the data and in units of the noise, that can move a fit visibly."""
TOGETHER = 0.7
"""The correlation from which two undetermined parameters count as a combination."""
_NAMED = 6
"""Names that a sentence lists."""


def on_the_misfit(lacks: Sequence[tuple[Group, LackOfFit]], outputs: Mapping[str, Agreement]) -> Iterator[str]:
    """`lacks` has the groups whose misfit noise does not explain."""
    for group, lack in lacks:
        yield _unexplained(group, lack)
        for name in group.data:
            data, run = root_mean_square(outputs[name].measured), root_mean_square(outputs[name].simulated)
            if data and run and not 1 / OFF_SCALE < data / run < OFF_SCALE:
                yield f"The data of {name} is {data / run:.3g} times the size of the best run. Check their units."
    if assumed := [name for name, each in outputs.items() if each.source == "assumed"]:
        yield (
            f"The data of {listed(assumed, _NAMED)} is too little to show its noise, which is therefore taken as "
            f"{ASSUMED:.0%} of its size. The intervals rest on that: state `std`."
        )


def on_the_steps(results: Mapping[str, Any], outputs: Mapping[str, Agreement]) -> Iterator[str]:
    """A cubic through the best run's points shows how far the straight lines between them are off."""
    from scipy.interpolate import Akima1DInterpolator

    for name, each in outputs.items():
        if isinstance(curve := results[name], Curve) and each.abscissae is not None:
            x, first = np.unique(curve.abscissae, return_index=True)
            if len(x) < len(curve) or len(x) < 3:
                continue
            cubic = Akima1DInterpolator(x, curve.values[first], method="makima")(np.clip(each.abscissae, x[0], x[-1]))
            if np.sum(((errors := cubic - each.simulated) / each.noise) ** 2) > COARSE:
                yield (
                    f"The best run gives {name} at only {len(curve)} points, and straight lines between them are off "
                    f"by up to {abs(errors).max():.2g}. That may bias the values: print it more finely."
                )


def on_the_parameters(
    parameters: Mapping[str, Parameter], correlations: Mapping[str, Any], fits: bool
) -> Iterator[str]:
    """Unless the simulation `fits` the data, a loose parameter is not the data's fault."""
    loose = [name for name, each in parameters.items() if not each.determined and name in correlations]
    tied = [a for a in loose if any(abs(correlations[a][b]) > TOGETHER for b in loose if b != a)]
    if loose and not fits:
        yield f"So poor a fit does not determine {listed(loose, _NAMED)}. Try narrower bounds, or an `initial` guess."
    if tied and fits:
        yield f"The data determines only a combination of {listed(tied, _NAMED)}. Fix one, or measure more."
    if (alone := [name for name in loose if name not in tied]) and fits:
        yield f"The data cannot determine {listed(alone, _NAMED)} within the bounds."
    if choices := [name for name, each in parameters.items() if not each.determined and name not in correlations]:
        yield f"Another choice of {listed(choices, _NAMED)} fits as well, or has had too few runs to rule it out."
    if bound := [name for name, each in parameters.items() if each.at_bound and (each.determined or not fits)]:
        yield f"The best fit has {listed(bound, _NAMED)} on a bound. If a value beyond it is possible, widen it."


def _unexplained(group: Group, lack: LackOfFit) -> str:
    signs = [f"is {lack.excess:.3g} times the {group.noise} noise"] * (lack.excess > 1)
    signs += ["follows a pattern"] * (lack.pattern > 1 or lack.waves)
    remedy = f"The intervals are widened {lack.widening:.2g} times, which is only a guide."
    if lack.widening == 1:
        remedy = "The intervals take it for independent noise, and so may be too narrow."
    return (
        f"Noise does not explain the misfit of {listed(list(group.data), _NAMED)}: it {' and '.join(signs)}. The "
        f"simulator may lack an effect, the noise may be larger or correlated, or a better fit may lie elsewhere. "
        f"{remedy}"
    )
