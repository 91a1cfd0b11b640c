"""The report's words: what its symbols and terms mean, and how its text is set."""

import html
import re

from bigg.analysis.result.result import Result
from bigg.core.methods import CAVENDISH, METHODS, SERVO, TIME_OF_SWING
from bigg.core.printout import Sheet

_ALWAYS = {
    "G": "The Newtonian constant of gravitation, ΔN / Γ.",
    "ΔN": "The torque of gravity on the pendulum with the source masses at their counterclockwise "
    "position (ccw), less that at their clockwise one (cw).",
    "Γ": "ΔN for unit G, calculated from the masses and their positions.",
    "u, u_a": "The combined standard uncertainty (k = 1), and its statistical part. A figure in "
    "brackets or after ± is a standard uncertainty.",
    "ppm": "Parts per million of G, unless another quantity is named.",
    "dwell": "A time in which the source masses stand at one position.",
    "difference": "ΔN from one dwell and its two neighbours.",
    "frame, tick": "One reading of the angle; one step of the control loop, with their mean.",
    "estimator": "How a dwell gives a torque: as an average after settling (mean), or from the "
    "equation of motion (balance).",
    "f0, κ, I, Q": "The pendulum's free frequency, torsion constant, moment of inertia and quality "
    "factor.",
    "dΔN/dT": "How ΔN changes with the temperature T.",
}
_OF_METHOD = {
    SERVO: {
        "servo mode": "The voltages on electrodes 1 and 2 hold the pendulum still. They and the "
        "gradients give the torque.",
        "C12, C13, C23": "The capacitances between electrodes 1 and 2 and the pendulum, 3.",
        "k12, k13, k23": "Their gradients with angle. A bridge measures each while the pendulum "
        "swings; a set of such swings is a block.",
    },
    CAVENDISH: {
        "Cavendish mode": "The pendulum swings freely. κ and the centre of its swing give the "
        "torque.",
    },
    TIME_OF_SWING: {
        "time-of-swing mode": "The pendulum swings freely, with the source masses in line with it "
        "(near) or across it (far). Here ΔN is I Δω² for a twist of one radian, near less far, and "
        "Γ is the difference ΔK of the masses' stiffness for unit G.",
    },
}
_OF_COMBINATION = {
    "χ², p": "How far the results lie from their least-squares mean, and the chance of a χ² so "
    "large if their uncertainties are right.",
    "Birge ratio": "The root of χ² for one degree of freedom; near 1 if the results agree.",
    "dark uncertainty": "The scatter between the results that no budget explains.",
    "consensus": "The estimate of G that allows for the dark uncertainty.",
}
_PLACEHOLDER = {
    "placeholder": "A typical figure, or another laboratory's, not measured on this apparatus."
}

_QUOTED = r"""(?<!\w)'.*?'(?!\w)|".*?\""""  # Users' own words stay as they are.
_METHOD = re.compile(rf"{_QUOTED}|(?<![\w./-])(?:{'|'.join(METHODS)})(?![\w/-])")
_WHOLE = re.compile(
    r"\d{4}-\d\d-\d\d|[\d:]{8} UTC|\(?-?\d+ d [\d:]{8}\)?"  # Dates and times.
    r"|[\d.]+e-\d+|× 10⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+|m³ kg⁻¹ s⁻²"
)


def terms(result: Result | None) -> dict[str, str]:
    """Return each symbol or term that the report of this result can hold, with its meaning."""
    found = dict(_ALWAYS)
    for mode in (result.methods or [result.mode]) if result else METHODS:
        found |= _OF_METHOD[METHODS[mode]]
    for channel in result.couplings if result else ():
        found[channel] = "A channel of readings, under the name that the laboratory gave it."
    if result and result.mean:
        found |= _OF_COMBINATION
    if result and any(line.placeholder for line in result.budget):
        found |= _PLACEHOLDER
    return found


def with_method_titles(text: str) -> str:
    """Return `text` with the methods named as in the figures.

    >>> with_method_titles("The cavendish ΔN of 'cavendish' is negative.")
    "The Cavendish ΔN of 'cavendish' is negative."
    """
    return _METHOD.sub(lambda x: METHODS[x[0]].title if x[0] in METHODS else x[0], text)


def unbroken(text: str) -> str:
    """Return `text` as HTML that keeps each date, time, power of ten and unit of G on one line."""
    return _kept_whole(html.escape(text))


def as_html(sheet: Sheet) -> str:
    """Return a sheet for the report's reader."""
    return _kept_whole(sheet.for_reader(with_method_titles).as_html())


def _kept_whole(markup: str) -> str:
    return _WHOLE.sub(r'<span class="whole">\g<0></span>', markup)
