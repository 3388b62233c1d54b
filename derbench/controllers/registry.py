"""Controllers by name, ours and users' own."""

import importlib
import re

from derbench.errors import InputError, suggest
from derbench.protocol import Controller
from derbench.solvers.choice import SolverName

NAMES = ("backup", "ratp", "ppo", "lsps", "lsps-literal", "mpc", "sdp", "bound")
NEED_NO_FORECAST = ("backup", "ratp", "ppo", "bound")
_CLASSES = {
    "backup": "derbench.controllers.rules:Backup",
    "ratp": "derbench.controllers.rules:Ratp",
    "lsps": "derbench.controllers.lsps:Lsps",
    "lsps-literal": "derbench.controllers.lsps:LspsLiteral",
    "sdp": "derbench.controllers.sdp:Sdp",
}
_PLUG_IN = re.compile(r"\w+(\.\w+)*:\w+")


def check_name(name: str) -> None:
    if name not in NAMES:
        class_named(name)


def class_named(name: str) -> type[Controller]:
    """The class at `package.module:Class`."""
    if not _PLUG_IN.fullmatch(name):
        raise InputError(
            f"{name} is not a controller. {suggest(name, NAMES)} "
            "Your own is named as package.module:Class."
        )
    module_name, class_name = name.split(":")
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        raise InputError(
            f"{name} cannot be imported ({type(error).__name__}: {error}). Mend or install the "
            "module, or put it beside the config."
        ) from None
    found = getattr(module, class_name, None)
    if not (isinstance(found, type) and issubclass(found, Controller)):
        raise InputError(
            f"{name} is not a controller. Define {class_name} in {module_name} as a subclass of "
            "derbench.Controller."
        )
    return found


def create(name: str, solver: SolverName = "auto") -> Controller:
    """Any controller but `bound`, which needs the future, and `ppo`, which needs an actor."""
    if name == "ppo":
        raise InputError(
            "ppo needs a trained policy. Pass derbench.load_ppo(path) instead of the name."
        )
    if name == "mpc":
        from derbench.controllers.mpc import Mpc

        return Mpc(solver)
    return class_named(_CLASSES.get(name, name))()
