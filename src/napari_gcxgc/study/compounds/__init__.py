"""A study whose features are compounds: matched over the runs, and then measured in each."""
