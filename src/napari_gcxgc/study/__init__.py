"""Many runs: alignment, grouping, calibration and screening."""
