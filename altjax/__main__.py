"""`python -m altjax`."""

from altjax.cli import main

main()
