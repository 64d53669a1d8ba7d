"""What the engines know of a model. `docs/architecture.md` explains how to add a kind."""
