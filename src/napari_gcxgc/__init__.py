"""GC×GC(-MS) data analysis. Names load on first use, so the import itself is quick."""

from importlib import import_module

from lazy_loader import attach_stub

__version__ = "0.3.0"

__getattr__, __dir__, __all__ = attach_stub(__name__, __file__)

# These name both a function and a package. Python binds a package's name when it first loads
# it, so load them now, which costs nothing, and free the names for the functions.
for _name in ("quantify", "resolution"):
    import_module(f"{__name__}.{_name}")
    globals().pop(_name, None)
