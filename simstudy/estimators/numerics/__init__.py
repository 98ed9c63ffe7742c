"""The linear algebra and the batches of regressions that the estimators share."""
