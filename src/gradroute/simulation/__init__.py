"""One run: the driver that steps it, the recorder, and its summary."""
