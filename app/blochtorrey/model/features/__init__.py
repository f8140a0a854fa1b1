"""The search behind `unseen`, for features of the data that a grid does not resolve."""
