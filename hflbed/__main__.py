"""`python -m hflbed` is the hflbed command."""

from hflbed.cli.main import main

main()
