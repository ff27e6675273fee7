"""The bootstrap: how resamples are drawn, refitted and turned into intervals."""
