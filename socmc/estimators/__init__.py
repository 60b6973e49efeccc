"""The estimators, one file each."""

from socmc.estimators.adaptive_gain import AdaptiveGain
from socmc.estimators.aesmo import Aesmo
from socmc.estimators.asmo import Asmo
from socmc.estimators.aukf import Aukf
from socmc.estimators.bank_ekf import BankEkf
from socmc.estimators.base import Estimate, Estimator, Sample, gains, static
from socmc.estimators.coulomb import Coulomb
from socmc.estimators.coulomb_ocv import CoulombOcv
from socmc.estimators.ekf import Ekf
from socmc.estimators.enhanced_ekf import EnhancedEkf
from socmc.estimators.guard import Guard
from socmc.estimators.joint_ekf import JointEkf
from socmc.estimators.logged import Logged
from socmc.estimators.luenberger import Luenberger
from socmc.estimators.particle import Particle
from socmc.estimators.pi import Pi
from socmc.estimators.pid import Pid
from socmc.estimators.robust_ekf import RobustEkf
from socmc.estimators.smo import Smo
from socmc.estimators.srckf import Srckf
from socmc.estimators.two_stage_ekf import TwoStageEkf
from socmc.estimators.ukf import Ukf

ESTIMATORS: dict[str, type[Estimator]] = {
    "coulomb": Coulomb,
    "coulomb_ocv": CoulombOcv,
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
    "joint_ekf": JointEkf,
    "two_stage_ekf": TwoStageEkf,
    "enhanced_ekf": EnhancedEkf,
    "robust_ekf": RobustEkf,
    "bank_ekf": BankEkf,
    "particle": Particle,
}
"""The class of each built-in estimator, by its `method` in a config, such as `ekf`. `Logged` is not included."""


def method_of(estimator: Estimator) -> str:
    """The estimator's `method` in a config. For a user's own class, it is the name of the class."""
    kind = type(estimator)
    return next((name for name, cls in ESTIMATORS.items() if kind is cls), kind._METHOD or kind.__name__)


__all__ = [
    "ESTIMATORS",
    "AdaptiveGain",
    "Aesmo",
    "Asmo",
    "Aukf",
    "BankEkf",
    "Coulomb",
    "CoulombOcv",
    "Ekf",
    "EnhancedEkf",
    "Estimate",
    "Estimator",
    "Guard",
    "JointEkf",
    "Logged",
    "Luenberger",
    "Particle",
    "Pi",
    "Pid",
    "RobustEkf",
    "Sample",
    "Smo",
    "Srckf",
    "TwoStageEkf",
    "Ukf",
    "gains",
    "static",
]
