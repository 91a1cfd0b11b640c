"""Whether G is near enough the accepted value to be G at all, and if not, what may be wrong."""

import math
from collections.abc import Iterator, Mapping

from bigg.analysis.physics.masses import NOMINAL_G
from bigg.core.doubts import Doubt

_FAR = 0.01  # Ten times what blinding hides, and twenty times the spread of published values.
_SURELY_FAR = 0.1
_MATCH = 0.02

_CAUSES = {
    2: "a Γ for one position of the masses, not for the difference of the two",
    180 / math.pi: "an angle in degrees",
    math.pi / 180: "an angle in degrees",
}


def far_from_accepted(G: float, u: float, causes: Mapping[float, str]) -> Iterator[Doubt]:
    """Doubt a G that is over 1 % off, unless its uncertainty explains that.

    Give G as it is shown, so blinded if it is blind. `causes` has the method's usual mistakes,
    each under the factor that it puts on G.
    """
    ratio = abs(G) / NOMINAL_G
    if abs(ratio - 1) <= max(_FAR, min(3 * u / NOMINAL_G, _SURELY_FAR)):
        return
    matches = [
        (factor, cause)
        for factor, cause in (*causes.items(), *_CAUSES.items())
        if abs(ratio / factor - 1) < _MATCH
    ]
    power = round(math.log10(ratio)) if 0 < ratio < math.inf else 0
    text = f"G is {ratio:.3g} times the accepted value, which is not plausible."
    if matches:
        factor = matches[0][0]
        text += f" A factor of {max(factor, 1 / factor):.3g} suggests "
        text += "; or ".join(cause for _, cause in matches) + "."
    elif power and abs(ratio / 10.0**power - 1) < _MATCH:
        text += " A power of ten suggests a wrong unit, such as mV for V, or g for kg."
    advice = "Check the masses, the inertia and the units, and look for a disturbance."
    yield Doubt("implausible_g", text, advice)
