"""The exchange folder, which takes a campaign to other software and brings other data here."""

from bigg.analysis.exchange.read import read_folder
from bigg.analysis.exchange.write import write_folder

__all__ = ["read_folder", "write_folder"]
