"""The estimators, one file each."""

from socmc.estimators.adaptive_gain import AdaptiveGain
from socmc.estimators.aesmo import Aesmo
from socmc.estimators.asmo import Asmo
from socmc.estimators.aukf import Aukf
from socmc.estimators.base import Estimator
from socmc.estimators.coulomb import Coulomb
from socmc.estimators.ekf import Ekf
from socmc.estimators.luenberger import Luenberger
from socmc.estimators.pi import Pi
from socmc.estimators.pid import Pid
from socmc.estimators.smo import Smo
from socmc.estimators.srckf import Srckf
from socmc.estimators.ukf import Ukf

ESTIMATORS: dict[str, type[Estimator]] = {
    "coulomb": Coulomb,
    "luenberger": Luenberger,
    "smo": Smo,
    "pi": Pi,
    "pid": Pid,
    "adaptive_gain": AdaptiveGain,
    "asmo": Asmo,
    "aesmo": Aesmo,
    "ekf": Ekf,
    "ukf": Ukf,
    "aukf": Aukf,
    "srckf": Srckf,
}

__all__ = [
    "ESTIMATORS",
    "AdaptiveGain",
    "Aesmo",
    "Asmo",
    "Aukf",
    "Coulomb",
    "Ekf",
    "Luenberger",
    "Pi",
    "Pid",
    "Smo",
    "Srckf",
    "Ukf",
]
