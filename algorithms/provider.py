"""The Processing provider."""

from ..core import __version__
from .apply import Apply
from .audit import Audit
from .change import Change
from .compare import Compare
from .count import Count
from .detect import Detect
from .detectmany import DetectMany
from .enhance import Enhance
from .evaluate import Evaluate
from .krx import Krx
from .localrx import LocalRx
from .nrx import Nrx
from .open import Open
from .orx import Orx
from .rerank import Rerank
from .rrx import Rrx
from .rx import Rx
from .similar import Similar
from .srx import Srx
from .support.provider_base import BaseProvider
from .threshold import Threshold
from .tune import Tune

ALGORITHMS = (
    *(Detect, DetectMany, Change, Similar, Open),
    *(Rx, Krx, Srx, Rrx, Orx, Nrx, LocalRx, Apply),
    *(Enhance, Threshold, Rerank, Audit, Count),
    *(Evaluate, Tune, Compare),
)


class Provider(BaseProvider):
    def versionInfo(self) -> str:
        return __version__

    def loadAlgorithms(self) -> None:
        for algorithm in ALGORITHMS:
            self.addAlgorithm(algorithm())
