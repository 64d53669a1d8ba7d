"""Methods that only life models have, beside the engines that serve every model."""
