"""What is solved: a problem, its fields, its region and its boundary conditions."""
