"""What the apparatus does: the torque of the masses, and how it depends on their geometry."""
