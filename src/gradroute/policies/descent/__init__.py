"""What the gradient policies share. Start with `base.py`, which describes their three regimes."""
