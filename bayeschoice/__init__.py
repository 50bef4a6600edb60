"""Bayesian models of which vehicles households hold, when they replace them and how far they drive."""

import lazy_loader as _lazy_loader

from bayeschoice import environment as _environment

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)

_environment.prepare()
