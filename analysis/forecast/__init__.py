"""What a campaign will give, and the schedule that gives the most."""

from bigg.analysis.forecast.uncertainty import forecast

__all__ = ["forecast"]
