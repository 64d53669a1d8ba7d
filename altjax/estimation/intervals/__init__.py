"""Large-sample confidence intervals."""
