"""Formulas: parsing, evaluation, bounds, derivatives, and what their structure shows."""
