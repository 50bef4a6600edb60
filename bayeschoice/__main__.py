"""Runs the command as ``python -m bayeschoice``."""

import sys

from bayeschoice.cli import main

sys.exit(main())
