"""The moves between states that a ledger shows, and those that it allows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_reserve.blocks.chains.block import CLOSINGS
from bayes_reserve.blocks.chains.states import AXES, States
from bayes_reserve.blocks.chains.timeline import Timeline
from bayes_reserve.blocks.common.base import Floats, Ints
from bayes_reserve.blocks.common.regression import Effect

# Payments and revisions are split into events by how far they move the claim along the first banded
# axis. A payment that uses up the case reserve then has its own timing and size.
_DIRECTIONS = ("_far_down", "_down", "", "_up", "_far_up")
WHEN_OPEN = (*CLOSINGS, *(kind + way for kind in ("payment", "revision") for way in _DIRECTIONS))
WHEN_CLOSED = ("reopen", "late_payment", "late_revision")
REPORT = "report"
_KEY = ["source", "target", "pays"]
_LABEL_SD = 0.7  # a priori, the user's states differ by a factor of about two


@dataclass(frozen=True)
class Transitions:
    """A timeline cut into states."""

    settings: States
    states: pd.DataFrame
    """Each state's `name`, `label`, bands and whether it is `closed`. A source past the last
    is a claim about to be reported, one for each band of delay and group of claims."""
    path: pd.DataFrame
    """The timeline's rows at which a claim pays or changes state, with their event's `name`."""
    entries: int
    """The number of those further sources."""

    @classmethod
    def of(cls, timeline: Timeline, settings: States, delays: Floats, group: Ints) -> "Transitions":
        """Classify a timeline, given each claim's delay and the group that it enters with."""
        rows = timeline.rows
        states, target = settings.classify(rows)
        entry = len(states) + settings.entry(delays, group[: len(delays)])[rows["claim"]]
        entries = int(settings.entry(np.inf, group.max())) + 1
        path = rows.drop(columns=[*AXES, "label"]).assign(
            source=np.where(rows["first"], entry, np.roll(target, 1)),
            target=target,
            pays=rows["amount"] > 0,
        )
        path = path[path["pays"] | (path["source"] != path["target"])].reset_index(drop=True)
        # Each kind of move is named once, since a ledger may have millions of them.
        key = (path["source"] * len(states) + path["target"]) * 2 + path["pays"]
        _, first, kind = np.unique(key, return_index=True, return_inverse=True)
        names = pd.Categorical(cls(settings, states, path, entries)._names(path.iloc[first]))
        return cls(settings, states, path.assign(name=names[kind]), entries)

    def moves(
        self, seen: pd.DataFrame, events: list[str]
    ) -> tuple[pd.DataFrame, pd.DataFrame, Ints]:
        """The possible moves, their traits, and the position among them of each move `seen`.

        A move is possible if each of its traits was seen for its event, from whatever state.
        """
        every = [range(len(self.states) + self.entries), range(len(self.states)), [False, True]]
        moves = pd.MultiIndex.from_product(every, names=_KEY).to_frame(index=False)
        moves["name"] = self._names(moves)
        moves["event"] = pd.Index([*events, REPORT]).get_indexer(moves["name"])
        moves = moves[
            (moves["event"] >= 0) & (moves["pays"] | (moves["source"] != moves["target"]))
        ]
        moves = moves.sort_values(["source", "event"], kind="stable", ignore_index=True)
        traits = self._traits(moves)
        was_seen = moves.set_index(_KEY).index.isin(seen.set_index(_KEY).index)
        named = traits.apply(lambda trait: moves["name"] + trait)
        allowed = named.apply(lambda trait: trait.isin(trait[was_seen])).all(axis=1)
        # Every open claim must be able to close, and every new one to arrive.
        essential = moves["name"].isin([*CLOSINGS, REPORT])
        stuck = ~(allowed & essential).groupby(moves["source"]).transform("any")
        allowed |= (
            essential
            & stuck
            & moves["pays"].isin(seen["pays"][seen["name"].isin([*CLOSINGS, REPORT])])
        )
        moves, traits = (frame[allowed].reset_index(drop=True) for frame in (moves, traits))
        return moves, traits, moves.set_index(_KEY).index.get_indexer(seen.set_index(_KEY).index)

    def payment_types(self, moves: pd.DataFrame) -> pd.Series:
        """The type of each move's payment: its event, with claims closed at report apart."""
        at_once = (moves["name"] == REPORT) & self.states["closed"].to_numpy()[moves["target"]]
        return moves["name"].mask(at_once, "report_closed").where(moves["pays"])

    def state_effects(self, state: Ints, prefix: str = "") -> list[Effect]:
        """Effects of some states, each tied to its neighbours along every axis."""
        effects = [
            Effect(prefix + axis, self.settings.band_labels(axis), self._of(axis, state), walk=True)
            for axis in self.settings.axes
        ]
        return effects + self._label_effect(f"{prefix}state", self._of("label", state))

    def move_effects(self, moves: pd.DataFrame) -> list[Effect]:
        """Effects of the state that a move starts in, and of the user's label that it ends in."""
        source, target = moves["source"].to_numpy(), moves["target"].to_numpy()
        effects = self.state_effects(source, "from_")
        changed = self._of("label", source) != self._of("label", target)
        return effects + self._label_effect(
            "to_state", np.where(changed, self._of("label", target), "(same)")
        )

    def _label_effect(self, name: str, labels: np.ndarray) -> list[Effect]:
        if not self.settings.column:
            return []
        return [
            Effect.of(
                name, pd.Series(labels).replace("", "(new)").astype("category"), spread=_LABEL_SD
            )
        ]

    def _of(self, part: str, state: Ints) -> np.ndarray:
        """A part of each state. A claim about to be reported has no label, and lowest bands."""
        values = np.append(self.states[part].to_numpy(), "" if part == "label" else 0)
        return values[np.minimum(state, len(self.states))]

    def _jump(self, axis: str, source: Ints, target: Ints) -> Ints:
        """How many bands each move climbs along an axis. A move to a closed state climbs none."""
        return (self._of(axis, target) - self._of(axis, source)) * (1 - self._of("closed", target))

    def _traits(self, moves: pd.DataFrame) -> pd.DataFrame:
        source, target = moves["source"].to_numpy(), moves["target"].to_numpy()
        closes = self._of("closed", target) == 1
        status = pd.Series(np.where(closes, "closed", "open"))
        traits = {"outcome": status + np.where(moves["pays"], " and paid", "")}
        for axis in self.settings.axes:
            traits[axis] = (
                pd.Series(self._jump(axis, source, target)).map("{:+}".format).mask(closes, "")
            )
        if self.settings.column:
            traits["state"] = pd.Series(self._of("label", source) + ">" + self._of("label", target))
        return pd.DataFrame(traits)

    def _names(self, moves: pd.DataFrame) -> np.ndarray:
        """The event that each move belongs to."""
        source, target = moves["source"].to_numpy(), moves["target"].to_numpy()
        was_closed, is_closed = self._of("closed", source), self._of("closed", target)
        by_status_and_payment = [
            [["revision", "payment"], ["close_nil", "close_paid"]],
            [["reopen", "reopen"], ["late_revision", "late_payment"]],
        ]
        names = np.array(by_status_and_payment)[was_closed, is_closed, moves["pays"] * 1]
        for axis in self.settings.axes[:1]:
            jump = self._jump(axis, source, target) * (1 - was_closed)
            names = np.char.add(names, np.array(_DIRECTIONS)[np.clip(jump, -2, 2) + 2])
        return np.where(source >= len(self.states), REPORT, names)
