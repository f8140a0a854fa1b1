"""The planner: from a problem and the options to the `Method` that is run, and its memory."""
