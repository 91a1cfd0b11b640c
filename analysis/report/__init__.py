"""A campaign's report: one HTML file that needs nothing else."""

from bigg.analysis.report.page import Report, make_report

__all__ = ["Report", "make_report"]
