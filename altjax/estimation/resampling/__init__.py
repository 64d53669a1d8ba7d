"""The bootstrap, and the ways of resampling."""
