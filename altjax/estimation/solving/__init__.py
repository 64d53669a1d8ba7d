"""The likelihood is maximised on one data set or on many."""
