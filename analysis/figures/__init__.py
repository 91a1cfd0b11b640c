"""Figures, as matplotlib `Figure` objects that touch no global state. Save one with `savefig`."""

from bigg.analysis.figures.torques import differences_figure

__all__ = ["differences_figure"]
