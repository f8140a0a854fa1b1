"""One level's system solved exactly, for media in which the box's modes are too far off."""
