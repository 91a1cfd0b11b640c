"""The source and test masses."""

from bigg.core.config.base import Number, Positive, Section


class Masses(Section):
    """The gravitational signal."""

    gamma: Positive = 467.045
    """Γ, the torque difference over G, kg²/m. No default on hardware."""
    angle_ccw: Number = 18.835
    """Carousel angle of the largest counter-clockwise torque, degrees. No default on hardware."""
    angle_cw: Number = -18.835
    """Carousel angle of the largest clockwise torque, degrees. No default on hardware."""
