"""What is no free swing: bounces, a drive, jolts and wild readings."""
