"""Each paper's own calls, and large plants."""
