"""The start-up module of `bigg queue`: `start-re-manager --startup-module` takes its name."""

from bigg.queueing.worker import open_environment as _open_environment

globals().update(_open_environment())
