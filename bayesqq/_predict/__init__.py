"""From parameter draws to predictions. Stan is not needed here, so a saved fit predicts without an engine."""

from bayesqq._predict.covariance import Covariance
from bayesqq._predict.emulator import Emulator
from bayesqq._predict.located import Located, locate
from bayesqq._predict.mixture import Mixture
from bayesqq._predict.process import Process

__all__ = ["Covariance", "Emulator", "Located", "Mixture", "Process", "locate"]
