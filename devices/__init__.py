"""The ophyd devices of a bench, their drivers, and the twin that stands in for the apparatus."""
