"""The public API of pipc.

>>> import pipdsl
>>> result = pipdsl.analyze(pipdsl.loads("J1 [A:1]\\nJ2 [A:5]"))
>>> result.to_dict()["tasks"][0]["blocking"]["value"]
5
"""

from analyzer.model.diagnostics import InputError
from analyzer.model.ir import System
from pipdsl.api import Result, analyze, check, load, loads
from pipdsl.version import VERSION

__version__ = VERSION
__all__ = ["InputError", "Result", "System", "analyze", "check", "load", "loads"]
