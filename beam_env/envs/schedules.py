"""When pilots are sent: in every time slot (TTI), as the agent asks, now and then, or never.

A *schedule* runs the two halves of a TTI for `Simulation`: `sense` moves the user and sends the
pilots, and `track` lets the tracker choose the data beam. One schedule may wrap another, so that
they combine. Methods take `rows`, the indices of the users in the batch that they act on.

A *sounding* holds each row's training beams and what they measured. The *links* send beams through
the channel and score data beams, and `links.slot` is the truth of the current TTI. The channel's
`truth.bins`, (rows, paths), is what the tracker should find: each path's bin, or the best codeword.
"""

from typing import Any

import numpy as np

from beam_env._kernels.jit import in_place
from beam_env.channels.link import NUM_SCORES, SNR_DB
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs.counted import CountedBeams
from beam_env.envs.parts.base import Batch


class Schedule:
    """Sends all pilots at once in every TTI but the first, whose best beam is known."""

    steps_per_tti = 1

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self._links = batch.links
        self._tracker = batch.tracker
        self._sounding = batch.sounding
        self._sweep: Any = None  # the sounding of TTI 1, if that has one
        self.scores_first_tti = False
        self.num_pilots = batch.settings.num_beams  # for which a TTI is charged

    def open_with_sweep(self, num_beams: int, is_scored: bool) -> None:
        """Let TTI 1 sweep evenly spaced beams, in place of telling the tracker the best one.

        Args:
            num_beams: How many beams the sweep has.
            is_scored: Whether TTI 1 then gets a data beam and a rate, as later TTIs do.
        """
        links, num_rows = self._links, len(self._batch.pilots_sent)
        self._sweep = links.sounding(num_beams)
        same_for_all = np.repeat(links.sweep(num_beams)[None], num_rows, 0)
        links.aim(np.arange(num_rows), same_for_all, self._sweep)
        self.scores_first_tti = is_scored

    def start(self, rows: Array) -> Array:
        """Start the tracker in TTI 1. Returns the data beams of all rows, (rows, paths)."""
        channel, tracker = self._batch.channel, self._tracker
        # `know` starts the belief from the true bins, and `acquire` from the sweep's measurement.
        # The keys are random numbers that seed the tracker's own draws in each episode.
        if self._sweep is None:
            tracker.know(rows, channel.truth.bins, channel.clock.keys)
        else:
            self._links.send_pilots(rows, self._sweep)
            tracker.acquire(rows, self._sweep, channel.clock.keys)
        return tracker.data_beam(rows, self._sweep) if self.scores_first_tti else tracker.estimate

    def sense(self, rows: Array, actions: Any) -> Array:
        """Move the users and send their pilots. Returns the rows whose TTI has had all its pilots.

        The actions are turned into beams first, so a bad one is refused before anything changes.
        """
        self.aim(rows, actions)
        self._links.advance(rows)
        self.listen(rows)
        return rows

    def aim(self, rows: Array, actions: Any) -> None:
        """Turn the actions of the whole batch into these rows' beams, or refuse them."""
        self._links.aim(rows, actions, self._sounding)

    def listen(self, rows: Array) -> None:
        """Send the aimed pilots through the channel, and keep what they measure."""
        self._links.send_pilots(rows, self._sounding)

    def peek(self, rows: Array) -> None:
        """Update the posterior with the pilots so far, without ending the TTI."""
        self._tracker.infer(rows, self._sounding)

    def track(self, rows: Array) -> Array:
        """End the TTI in the tracker. Returns (rows, paths) codewords, with the data beam first."""
        return self._tracker.step(rows, self._sounding)

    def last_sounding(self, row: int) -> Any:
        """The sounding that holds just the beams of this row's last action."""
        return self._sounding


@in_place
def _pad(rows: Array, measured: Array, padded: Array) -> None:
    """Copy these rows of `measured` to the start of the wider `padded`, and zero the rest."""
    count = measured.shape[1]
    for row in rows:
        for beam in range(padded.shape[1]):
            padded[row, beam] = measured[row, beam] if beam < count else 0


class Variable(Schedule):
    """Sends as many pilots as each action asks for. The actions are `CountedBeams`.

    Each count has a sounding of its own, so the links and the tracker do just the work of an env
    with that fixed number. The batch's sounding only shows the measurements, padded with zeros.
    """

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        self._by_count: dict[int, Any] = {}
        self._counts: int | Array = 0  # of the last actions: one for each row, or one for all

    def _groups(self, rows: Array, counts: int | Array) -> list[tuple[int, Array]]:
        """Each count that these rows have, with the rows that have it."""
        if isinstance(counts, int):
            return [(counts, rows)]
        return [(count, rows[counts[rows] == count]) for count in np.unique(counts[rows]).tolist()]

    def _sounding_for(self, count: int) -> Any:
        """The batch's sounding for this number of pilots, which is made when first needed."""
        if count not in self._by_count:
            self._by_count[count] = self._links.sounding(count)
        return self._by_count[count]

    def aim(self, rows: Array, actions: CountedBeams) -> None:
        """Turn each row's first beams into its pilots. Its other beams are not looked at."""
        counts, beams = actions
        for count, some in self._groups(rows, counts):
            sounding = self._sounding_for(count)
            if count == 0:
                continue
            if isinstance(counts, int):
                first = beams
            else:
                first = np.zeros((*beams.shape[:-1], count))
                first[some] = beams[some, ..., :count]
            self._links.aim(some, first, sounding)
        self._counts = counts

    def listen(self, rows: Array) -> None:
        """Send each row's pilots, and charge for them."""
        for count, some in self._groups(rows, self._counts):
            sounding = self._by_count[count]
            if count:
                self._links.send_pilots(some, sounding)
            self._links.charge(some, count)
            _pad(some, sounding.measurement, self._sounding.measurement)

    def track(self, rows: Array) -> Array:
        """End the TTI in the tracker, which only predicts for the rows that sent nothing."""
        if isinstance(self._counts, int):
            return self._tracker.step(rows, self._by_count[self._counts])
        chosen = self._tracker.estimate.copy()
        for count, some in self._groups(rows, self._counts):
            chosen[some] = self._tracker.step(some, self._by_count[count])[some]
        return chosen

    def last_sounding(self, row: int) -> Any:
        """The sounding for the count of this row's last action."""
        counts = self._counts
        return self._sounding_for(counts if isinstance(counts, int) else counts.item(row))


class _Wrapping(Schedule):
    """The base of the schedules that wrap another one."""

    def __init__(self, batch: Batch, inner: Schedule) -> None:
        super().__init__(batch)
        self._inner = inner
        self.scores_first_tti = inner.scores_first_tti

    def aim(self, rows: Array, actions: Any) -> None:
        """Leave the actions to the inner schedule, which knows their form."""
        self._inner.aim(rows, actions)

    def last_sounding(self, row: int) -> Any:
        """The inner schedule's sounding of this row's last action."""
        return self._inner.last_sounding(row)


class Told(_Wrapping):
    """Sends no pilots, and tells the tracker the true beam instead. This serves the oracles."""

    def __init__(self, batch: Batch, inner: Schedule) -> None:
        super().__init__(batch, inner)
        self.num_pilots = 0

    def listen(self, rows: Array) -> None:
        """Send nothing, since an oracle needs no pilots."""

    def track(self, rows: Array) -> Array:
        """Tell the oracle the true bins. Returns (rows, paths) codewords, the data beam first."""
        chosen = self._tracker.tell(rows, self._batch.channel.truth.bins)
        if self._batch.settings.num_paths > 1:
            # `slot.best` holds the best codeword for the sum of the paths.
            return self._tracker.told_data_beam(self._links.slot.best)
        # Some oracles learn only which of a few candidates was best, and predict from that.
        candidates = self._tracker.told_choices()
        if candidates is not None:
            # The last argument is for the random keys. These oracles draw nothing, so any array
            # will do.
            self._tracker.know(rows, self._best_of(rows, candidates), rows)
            self._tracker.predict(rows)
        return chosen

    def _best_of(self, rows: Array, candidates: Array) -> Array:
        """(rows, 1): of each row's candidate codewords, the one with the highest true SNR."""
        num_rows, num_candidates = candidates.shape
        quality = np.zeros((num_candidates, NUM_SCORES, num_rows))
        for beams, scores in zip(candidates.T, quality, strict=True):
            self._links.score(rows, self._links.slot, beams.reshape(-1, 1).copy(), scores)
        return np.take_along_axis(candidates, quality[:, SNR_DB].argmax(0)[:, None], 1)


class Periodic(_Wrapping):
    """Sends pilots once in `sounding_period` TTIs. In between, tracker and data beam stay still."""

    def __init__(self, batch: Batch, inner: Schedule) -> None:
        super().__init__(batch, inner)
        self._held_beams = batch.tracker.estimate.copy()

    def start(self, rows: Array) -> Array:
        """Start episodes as the inner schedule does, and hold the estimate as the data beam."""
        chosen = self._inner.start(rows)
        # The estimate is -1 if no ray arrives, but some beam has to be held.
        self._held_beams[rows] = np.maximum(self._tracker.estimate[rows], 0)
        return chosen

    def _with_pilots(self, rows: Array) -> Array:
        """Those of these rows whose current TTI has pilots."""
        return rows[~self._batch.is_resting[rows]]

    def listen(self, rows: Array) -> None:
        """Send pilots in the rows where they are due. The others measure 0, and lose no rate."""
        batch = self._batch
        rests = (batch.channel.clock.ttis[rows] - 1) % batch.settings.sounding_period != 0
        batch.is_resting[rows] = rests
        # A TTI without pilots loses none of its rate to them.
        self._links.charge(rows, self.num_pilots)
        self._links.charge(rows[rests], 0)
        self._sounding.measurement[rows[rests]] = 0
        self._inner.listen(self._with_pilots(rows))

    def peek(self, rows: Array) -> None:
        """Update the posterior with the pilots so far, in the rows whose TTI has pilots."""
        due = self._with_pilots(rows)
        if len(due):
            self._inner.peek(due)

    def track(self, rows: Array) -> Array:
        """Track in the rows whose TTI has pilots. Returns the held data beams of all rows."""
        due = self._with_pilots(rows)
        if len(due):
            self._held_beams[due] = self._inner.track(due)[due]
        return self._held_beams


class PilotByPilot(_Wrapping):
    """Makes each pilot a step. The user moves before a TTI's first, and is served after its last.

    Every step sends all the TTI's pilots again. The fading and the noise of a TTI are fixed by its
    number, so the earlier pilots measure what they did before.
    """

    def __init__(self, batch: Batch, inner: Schedule) -> None:
        super().__init__(batch, inner)
        self.steps_per_tti = self.num_pilots
        shape = len(batch.pilots_sent), batch.settings.num_antennas, self.num_pilots
        self._phases = np.zeros(shape)  # of the current TTI's pilots

    def start(self, rows: Array) -> Array:
        """Start episodes as the inner schedule does, with no pilot sent yet."""
        self._batch.pilots_sent[rows] = 0
        return self._inner.start(rows)

    def sense(self, rows: Array, actions: Array) -> Array:
        """Send one more pilot, with the phases in `actions`. Returns the rows whose TTI is over."""
        sounding, sent = self._sounding, self._batch.pilots_sent
        phases = checks.finite("The action", actions.reshape(len(sent), -1)[rows])
        self._phases[rows, :, sent[rows]] = phases
        self._links.aim(rows, self._phases, sounding)
        self._links.advance(rows[sent[rows] == 0])
        self._inner.listen(rows)
        sent[rows] += 1

        # Blank the pilots that are still to come. A beam of zeros that measured nothing leaves
        # every likelihood as it is.
        is_sent = np.arange(self.steps_per_tti) < sent[rows, None]
        sounding.beams[rows] *= is_sent[:, None, None]  # (rows, I/Q, antennas, pilots)
        sounding.measurement[rows] *= is_sent

        has_ended = is_sent[:, -1]
        if not has_ended.all():
            self._inner.peek(rows[~has_ended])
        sent[rows[has_ended]] = 0
        return rows[has_ended]

    def track(self, rows: Array) -> Array:
        """End the TTI in the tracker as the inner schedule does, and return its data beams."""
        return self._inner.track(rows)
