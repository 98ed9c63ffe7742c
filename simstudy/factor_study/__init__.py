"""Where a study meets factor analysis. The rest of a study's code knows only named values."""
