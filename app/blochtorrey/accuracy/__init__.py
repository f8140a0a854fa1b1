"""How many digits of an answer are right, and the sizes that make enough of them so."""
