"""One ophyd device for each instrument, and one for the servo loop."""
