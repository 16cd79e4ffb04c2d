"""`python -m raysamplers`."""

from raysamplers.cli.main import main

main()
