"""What all devices run on: signals, the job thread, and the recording of streams."""
