"""From a plan to simulated data, and studies of many replicates."""
