"""The estimators, one file each."""

from socmc.estimators.aukf import Aukf
from socmc.estimators.base import Estimator
from socmc.estimators.coulomb import Coulomb
from socmc.estimators.ekf import Ekf
from socmc.estimators.srckf import Srckf
from socmc.estimators.ukf import Ukf

ESTIMATORS: dict[str, type[Estimator]] = {
    "coulomb": Coulomb,
    "ekf": Ekf,
    "ukf": Ukf,
    "aukf": Aukf,
    "srckf": Srckf,
}

__all__ = [
    "ESTIMATORS",
    "Aukf",
    "Coulomb",
    "Ekf",
    "Srckf",
    "Ukf",
]
