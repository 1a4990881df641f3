"""Period, folding, baseline and noise."""
