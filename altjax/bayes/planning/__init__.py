"""Plans are judged by the posterior variance that they are expected to leave."""
