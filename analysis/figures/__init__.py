"""Figures, as matplotlib `Figure` objects that touch no global state. Save one with `savefig`."""
