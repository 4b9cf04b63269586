"""The agents `entropy-threshold`, `perplexity-rule` and `recovery-sweep`.

Each has a simple rule for how many pilots to send in a time slot, and so needs an env with
`variable_pilots`. The rules know nothing of a pilot's price, for which their options must be tuned.
They all send the same beams: those of `quantile-beams`, or those of `adaptive` in an env that
measures powers. The prior is the tracker's probability of each codeword to be the best.
"""

import copy
import math
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.special import entr

from agents.base import Agent
from agents.catalogue import built_in, entries
from agents.classical.baselines.quantile_beams import QuantileBeams
from beam_env import Settings
from beam_env.common import checks
from beam_env.common.types import Array

# These did best on the training and validation drives, at the sizes of the task `priced`.
_COVER = 7.0
_FLATNESS = 0.3
_OVERLAP = 0.05
_USUAL_PERPLEXITY = 10  # that at which `perplexity-rule` sends `scale` pilots


class _ShapedPilots:
    """Makes any number of pilots as `quantile-beams` does. More pilots cover more directions."""

    unsuited = QuantileBeams.unsuited

    def __init__(self, settings: Settings, cover: float, flatness: float) -> None:
        self._agent = QuantileBeams(settings, flatness=flatness, overlap=_OVERLAP)
        self._cover = cover
        self._sendings = 0

    def reset(self) -> None:
        """Restart the count from which a single pilot takes the prior's two halves in turn."""
        self._sendings = 0

    def design(self, priors: Array, count: int, is_sweep: bool) -> Array:
        """The phases (antennas, count). A sweep covers all directions."""
        cover = checks.MAX_ANTENNAS if is_sweep else self._cover * count
        side = self._sendings % 2
        self._sendings += 1
        return self._agent.beams(priors, count, cover, side)


class _GreedyProbes:
    """Makes any number of probes as `adaptive` does. The pilots' options have no part in that."""

    unsuited = staticmethod(lambda settings: None)

    def __init__(self, settings: Settings, cover: float, flatness: float) -> None:
        self._agent = entries()["adaptive"].agent(settings)(settings)

    def reset(self) -> None:
        """Do nothing, since the probes follow from the prior alone."""

    def design(self, priors: Array, count: int, is_sweep: bool) -> Array:
        """The indices of `count` codewords. `adaptive` lists its probes by their importance."""
        return self._agent.design(priors)[:count]


# By what the env measures.
_BEAM_MAKERS: dict[str, type[_ShapedPilots] | type[_GreedyProbes]] = {
    "pilots": _ShapedPilots,
    "powers": _GreedyProbes,
}


def _entropy(priors: Array) -> float:
    """The entropy in nats of `priors` (1, codewords)."""
    return float(entr(priors).sum())


class _PilotRule(Agent):
    """An agent whose `design` settles a number of pilots, and leaves the beams to `_beams`."""

    def __init__(self, env: Any, seed: int | None, cover: float, flatness: float) -> None:
        super().__init__(env, seed)
        cover = checks.number("cover", cover, 1, checks.MAX_ANTENNAS)
        flatness = checks.number("flatness", flatness, 0, 1)
        self._maker = _BEAM_MAKERS[self.settings.family.measures](self.settings, cover, flatness)

    @classmethod
    def unsuited(cls, settings: Settings) -> str | None:
        """Give the reason to refuse an env, or None. The env must leave the number to the agent."""
        if reason := super().unsuited(settings):
            return reason
        if "variable_pilots" not in settings.family.arguments:
            return "chooses its number of pilots, which this env fixes. Use --env single or scene"
        if not settings.variable_pilots:
            return (
                "chooses its number of pilots. Pass variable_pilots=True (--variable-pilots), with "
                "the most that it may send as num_beams"
            )
        return _BEAM_MAKERS[settings.family.measures].unsuited(settings)

    def reset(self) -> None:
        """Start an episode."""
        self._maker.reset()

    def _beams(self, priors: Array, count: int, is_sweep: bool = False) -> Array:
        """The design of `count` beams, or of as many as the env allows."""
        if count == 0:
            return self._codewords(np.zeros(0, int))
        return self._maker.design(priors, min(count, self.settings.num_beams), is_sweep)

    def _act_on(self, batch: Any) -> Any:
        """Act for a batch of envs, and count one time slot for all of them together."""
        before = self._maker

        def each_from_the_same_state() -> Iterator[Array]:
            for prior in batch:
                self._maker = copy.copy(before)
                yield prior

        return super()._act_on(each_from_the_same_state())


@built_in("entropy-threshold", one_path=True, plot_style=4)
class EntropyThreshold(_PilotRule):
    """Sends few pilots while the prior's entropy is low, and many while it is high.

    It needs `variable_pilots`, and never sends more than the env's `num_beams`. Its beams are those
    of `quantile-beams`, or of `adaptive` in an env that measures powers.

    Args:
        few: The number of pilots up to the threshold. It may be 0.
        many: The number of pilots above the threshold.
        threshold: The entropy, in nats, of the prior over the codewords.
        cover: The `cover` of `quantile-beams`, for each pilot that is sent. Probes ignore it.
        flatness: The `flatness` of `quantile-beams`. Probes ignore it.
    """

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        few: int = 4,
        many: int = 18,
        threshold: float = 2.5,
        cover: float = _COVER,
        flatness: float = _FLATNESS,
    ) -> None:
        super().__init__(env, seed, cover, flatness)
        self.few = checks.whole("few", few, 0, checks.MAX_BEAMS)
        self.many = checks.whole("many", many, 1, checks.MAX_BEAMS)
        self.threshold = checks.number("threshold", threshold, 0, 100)

    def design(self, priors: Array) -> Array:
        """Give `few` or `many` beams, by the entropy of `priors` (1, codewords)."""
        return self._beams(priors, self.many if _entropy(priors) > self.threshold else self.few)


@built_in("perplexity-rule", one_path=True, plot_style=5)
class PerplexityRule(_PilotRule):
    """Sends a number of pilots that grows as a power of the prior's perplexity.

    The perplexity is the exponential of the entropy. It is n if the prior is spread evenly over n
    codewords. The agent sends `scale` × (perplexity / 10) ** `exponent` pilots, rounded, and from 1
    to the env's `num_beams`. It needs `variable_pilots`. Its beams are those of `quantile-beams`,
    or of `adaptive` in an env that measures powers.

    Args:
        scale: The number of pilots at a perplexity of 10.
        exponent: How fast the number grows with the perplexity. At 0 it is fixed.
        cover: The `cover` of `quantile-beams`, for each pilot that is sent. Probes ignore it.
        flatness: The `flatness` of `quantile-beams`. Probes ignore it.
    """

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        scale: float = 5.0,
        exponent: float = 0.7,
        cover: float = _COVER,
        flatness: float = _FLATNESS,
    ) -> None:
        super().__init__(env, seed, cover, flatness)
        self.scale = checks.number("scale", scale, 0, checks.MAX_BEAMS)
        self.exponent = checks.number("exponent", exponent, 0, 10)

    def design(self, priors: Array) -> Array:
        """Give as many beams as the perplexity of `priors` (1, codewords) calls for."""
        perplexity = math.exp(_entropy(priors))
        count = round(self.scale * (perplexity / _USUAL_PERPLEXITY) ** self.exponent)
        return self._beams(priors, max(count, 1))


@built_in("recovery-sweep", one_path=True, plot_style=7)
class RecoverySweep(_PilotRule):
    """Sends few pilots, and a sweep after a weak report, like 5G NR's beam failure recovery.

    A time slot's report is the SNR of its strongest pilot. If that drops under a threshold, the
    next time slot sweeps all directions, and so does each further one until a report is strong
    again. The sweep gives the likelier directions more of its power.

    It needs `variable_pilots`, and never sends more than the env's `num_beams`. Its beams are those
    of `quantile-beams`, or of `adaptive` in an env that measures powers. In a loop of your own,
    call `receive_report(info)` after each step.

    Args:
        few: The number of pilots after a strong report.
        many: The number of pilots in a sweep.
        lost_db: The threshold of the report, in dB above the noise.
        cover: The `cover` of `quantile-beams`, for each of the few pilots. Probes ignore it.
        flatness: The `flatness` of `quantile-beams`. Probes ignore it.
    """

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        few: int = 4,
        many: int = 18,
        lost_db: float = 11.0,
        cover: float = _COVER,
        flatness: float = _FLATNESS,
    ) -> None:
        super().__init__(env, seed, cover, flatness)
        self.few = checks.whole("few", few, 1, checks.MAX_BEAMS)
        self.many = checks.whole("many", many, 1, checks.MAX_BEAMS)
        # In a measurement, the noise has the power 1 / SNR.
        lost_snr = 10 ** (checks.number("lost_db", lost_db, -100, 100) / 10)
        self._lost_power = lost_snr / self.settings.snrs[0]
        self.reset()

    @classmethod
    def unsuited(cls, settings: Settings) -> str | None:
        """Give the reason to refuse an env, or None. Reports must have a known noise level."""
        if reason := super().unsuited(settings):
            return reason
        if settings.powers is not None:
            return (
                "reads reports against the noise, which measured powers lack. Use perplexity-rule"
            )
        return None

    def reset(self) -> None:
        """Start an episode, with a user who has not been lost."""
        super().reset()
        self._is_lost = False
        self._awaits_report = False
        self._ttis = 0

    def receive_report(self, report: Mapping[str, Array]) -> None:
        """Take the `info` of the last step. An evaluation passes it on before each `act`."""
        # Pilots are sent once in every `sounding_period` time slots, and the others report nothing.
        if self._awaits_report and self._ttis % self.settings.sounding_period == 0:
            strongest = np.nan_to_num(np.abs(report["measurement"])).max()
            is_amplitude = np.iscomplexobj(report["measurement"])  # a probe reports its power
            self._is_lost = bool((strongest**2 if is_amplitude else strongest) < self._lost_power)
        self._awaits_report = False

    def design(self, priors: Array) -> Array:
        """Give `few` beams for `priors` (1, codewords), or a sweep if the last report was weak."""
        if self._awaits_report:
            warnings.warn(
                "recovery-sweep learns of a weak report only through receive_report(info). Call it "
                "after each step, and use one agent for each env",
                stacklevel=2,
            )
        self._awaits_report = True
        self._ttis += 1
        return self._beams(priors, self.many if self._is_lost else self.few, self._is_lost)
