"""From a run's tables to dwells, gradients and torque differences."""
