"""What is no free swing: bounces, disturbances and wild readings."""
