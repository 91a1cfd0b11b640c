"""The parts of the benchmark `bad_luck`."""
