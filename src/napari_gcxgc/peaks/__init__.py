"""1D detection, merging, integration, editing, vicinity and saddle points."""
