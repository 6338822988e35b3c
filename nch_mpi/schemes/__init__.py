"""Time schemes, the clocks that choose dt, and the stepper that joins the two."""
