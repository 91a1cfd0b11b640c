"""What every layer shares: configuration, clock, errors, stream schemas and the schedule."""
