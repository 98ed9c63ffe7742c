"""Where a study meets factor analysis. The core loads this only for a study that needs it."""
