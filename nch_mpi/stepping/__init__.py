"""Time schemes, the stepper that applies them, and clocks that choose dt."""
