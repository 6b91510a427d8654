"""An inbox: a folder whose new files are each given to a flow once.

A file is known by its content. It counts as done when a stored run lists it among its inputs. A file that
fails a run is refused, and is not tried again until it, the other inputs or the release changes. A failure
that may not be the file's own fault refuses nothing: the file waits for the next turn.
"""

import itertools
import json
import re
import time
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from driftline import __version__
from driftline.engine.catalog import load_flow
from driftline.engine.flow import Flow
from driftline.engine.launch import Start
from driftline.engine.parameters import file_locations, names_files, takes_many
from driftline.engine.request import Request
from driftline.engine.task import log
from driftline.errors import InputError
from driftline.ingest.sources import Source, files_in, resolve
from driftline.service.series import Outcome, turn_of
from driftline.storage import prune
from driftline.storage.datasets import attributes_of
from driftline.storage.pieces import fingerprint
from driftline.storage.retired import retired_inputs
from driftline.storage.store import Store, StoredRun, names_a_run


def process_inbox(
    start: Start,
    store: Store,
    folder: str,
    flow_name: str,
    option: str,
    options: Mapping[str, Any],
    settle_seconds: float,
    keep_runs: int = 0,
) -> Outcome:
    """Run a flow on the files that it has not seen, continuing from its last run where it can."""
    flow = load_flow(flow_name)
    inbox = Path(folder).expanduser().absolute()
    _require_file_option(flow, option)
    if keep_runs and "continue_from" not in flow.parameters.model_fields:
        raise InputError(
            f"runs of {flow_name} do not continue each other, so none can be removed; leave out keep_runs"
        )
    if not inbox.is_dir():
        raise InputError(f"{inbox}: no such folder; create the inbox")
    series = f"inbox-{fingerprint([str(inbox), flow_name, option, options])[:16]}"
    with turn_of(store, series, flow_name) as earlier:
        used = {source["sha256"] for run in earlier for source in run.attributes["inputs"]}
        unused = _unused_files(inbox, used | retired_inputs(store, series), settle_seconds)
        turn = _Turn(start, flow, option, options, series, _Refusals(store, series))
        turn.previous = earlier[-1].id if earlier else None
        if unused:
            turn.take(unused)
        if keep_runs and (superseded := _superseded([*earlier, *turn.outcome.results], keep_runs)):
            log.info("removing %d runs that later ones continue", len(superseded))
            prune.carry_out(store, prune.with_own_pieces(store, superseded))
    if turn.outcome.results or turn.outcome.refused:
        return turn.outcome
    passed_over = f", apart from {len(unused):,} that were refused" if unused else ""
    return Outcome(skipped=[f"no new file in {inbox}{passed_over}"])


def _superseded(runs: Sequence[StoredRun], keep: int) -> list[StoredRun]:
    """The runs that can be removed, because the following run holds all that they do.

    The newest `keep` runs stay, and the last of each day. So does a run that has intervals which the
    following one has dropped from its history.
    """
    older = max(len(runs) - keep, 0)
    return [
        run
        for run, following in itertools.islice(itertools.pairwise(runs), older)
        if _day_of(run) == _day_of(following) and _left_behind(run) == _left_behind(following)
    ]


def _day_of(run: StoredRun) -> str:
    return str(run.attributes["created"]).partition("T")[0]


def _left_behind(run: StoredRun) -> int:
    """How many intervals of the series' history the run does not hold."""
    groups = [attributes_of(run.path, group) for group in run.attributes["groups"]]
    return int(max(group.get("intervals_left_behind", 0) for group in groups))


def _require_file_option(flow: Flow, option: str) -> None:
    choices = [name for name, field in flow.parameters.model_fields.items() if names_files(field)]
    if option not in choices:
        listed = ", ".join(choices) or "none"
        raise InputError(f"option {option!r} of {flow.name} takes no files; those that do: {listed}")


def _unused_files(inbox: Path, used: Set[str], settle_seconds: float) -> list[Source]:
    """One file for each content that no run has read, except files that may still be being written."""
    settled = [path for path in files_in(inbox) if time.time() - path.stat().st_mtime >= settle_seconds]
    by_content = {source.digest: source for source in map(Source.of, settled)}
    return [source for digest, source in by_content.items() if digest not in used]


class _Refusals:
    """The files that failed a run, by content.

    Each has its cause, and in `beside` a fingerprint of that run's other inputs and of the release.
    """

    def __init__(self, store: Store, series: str) -> None:
        self._store = store
        self._name = f"inboxes/{series}.json"
        stored = json.loads(store.files.read(self._name) or "{}")
        # The first release noted only a cause, and blamed good files too. Those get another try.
        self._entries = {digest: entry for digest, entry in stored.items() if isinstance(entry, dict)}

    def stands(self, source: Source, beside: str) -> bool:
        """Whether the file was refused beside these same other inputs."""
        return bool(self._entries.get(source.digest, {}).get("beside") == beside)

    def add(self, source: Source, cause: str, beside: str) -> None:
        self._entries[source.digest] = {"cause": cause, "beside": beside}
        self._store.backend.put(self._name, json.dumps(self._entries, indent=1).encode())


@dataclass
class _Turn:
    """One look into an inbox, and the runs that follow from it."""

    start: Start
    flow: Flow
    option: str
    options: Mapping[str, Any]
    series: str
    refusals: _Refusals
    previous: str | None = None
    """The id of the series' last run."""
    outcome: Outcome = field(default_factory=Outcome)

    def take(self, unused: Sequence[Source]) -> None:
        """Run the flow on the new files: together if it takes several, and one by one if that fails."""
        try:
            others = self._other_inputs(unused[0])
        except InputError as error:
            self.outcome.refused.append(f"{error}. The inbox's files wait for the next turn")
            return
        beside = fingerprint([__version__, others])
        new = [source for source in unused if not self.refusals.stands(source, beside)]
        if not new:
            return
        # A series' first files may each have been refused as too little, and yet be enough together.
        if self.previous is None and new != unused and self._succeeds_together(unused):
            return
        if not self._succeeds_together(new):
            self._one_by_one(new, others, beside)

    def _succeeds_together(self, sources: Sequence[Source]) -> bool:
        """Try one run on all these files, if they are several and the option takes several."""
        return self._takes_many and len(sources) > 1 and self._run(sources) is None

    def _one_by_one(self, new: Sequence[Source], others: Sequence[Source], beside: str) -> None:
        """Run the flow on each file, and refuse for good only those that are surely at fault."""
        # The files whose error does not name them. The options may be at fault instead.
        suspects: list[tuple[Source, str]] = []
        for source in new:
            error = self._run([source])
            if error is None:
                # The options and the other inputs worked for this file, so the suspects are at fault.
                for suspect, its_cause in suspects:
                    self.refusals.add(suspect, its_cause, beside)
                suspects.clear()
            elif not self._is_unchanged(source, others) or _blames_only(error, others, source):
                self.outcome.refused.append(f"{error}. {source.name} waits for the next turn")
                return  # Later files wait too, or the series would go past this one.
            else:
                cause = f"{source.name}: {error}"
                self.outcome.refused.append(cause)
                if _names(error, source):
                    self.refusals.add(source, cause, beside)
                else:
                    suspects.append((source, cause))

    @property
    def _takes_many(self) -> bool:
        return takes_many(self.flow.parameters.model_fields[self.option])

    def _request(self, sources: Sequence[Source]) -> Request:
        paths = [str(source.path) for source in sources]
        values = {**self.options, self.option: paths if self._takes_many else paths[0]}
        if self.previous and "continue_from" in self.flow.parameters.model_fields:
            values["continue_from"] = self.previous
        return Request.of(self.flow, values).marked(series=self.series)

    def _run(self, sources: Sequence[Source]) -> InputError | None:
        """Run the flow on these files. Bad input is returned, not raised."""
        try:
            result = self.start(self._request(sources))
        except InputError as error:
            if len(sources) > 1:
                log.warning("%s; taking fewer files at a time", error)
            return error
        self.outcome.results.append(result)
        self.previous = result.id
        return None

    def _other_inputs(self, source: Source) -> list[Source]:
        """The files that the options name, such as a network. One that is missing raises `InputError`."""
        parameters = self._request([source]).parameters
        assert parameters is not None
        by_option = file_locations(parameters)
        named = [place for name in sorted(by_option.keys() - {self.option}) for place in by_option[name]]
        return [found for place in named if not names_a_run(place) for found in resolve(place)]

    def _is_unchanged(self, source: Source, others: Sequence[Source]) -> bool:
        """Whether the file and the other inputs are still there, and as they were when the turn began."""
        try:
            return Source.of(source.path) == source and self._other_inputs(source) == others
        except InputError:
            return False


def _names(error: InputError, source: Source) -> bool:
    """Whether the message holds the file's name, and not just as a part of a longer one."""
    return re.search(rf"(?<![\w.-]){re.escape(source.name)}(?![\w-])", str(error)) is not None


def _blames_only(error: InputError, others: Sequence[Source], source: Source) -> bool:
    """Whether the message names one of the other inputs, and not the inbox's file."""
    return any(_names(error, other) for other in others) and not _names(error, source)
