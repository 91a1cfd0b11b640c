"""Devices that time a measurement, such as a dwell."""
