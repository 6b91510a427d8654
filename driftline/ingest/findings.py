"""What is settled about a file before a reader gives its columns their roles."""

import threading
from dataclasses import dataclass, field

from driftline.ingest.account import Account


@dataclass(eq=False)
class Findings:
    """Shared by all parts of one table.

    A column is converted when a reader asks for it, which may be after the reader has opened its account.
    An account that was given to `follow` therefore also gets the guesses that are made later.
    """

    facts: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    """By column: what a row of units or a percent sign states."""
    range_seconds: dict[str, float] = field(default_factory=dict)
    """By column of times such as 08:00-08:30: how long most of its ranges last."""
    merged: set[str] = field(default_factory=set)
    """The columns in which one cell spans several rows."""
    has_unsaved_formulas: bool = False
    _guesses: dict[str, tuple[str, str, str | None]] = field(default_factory=dict)
    _accounts: list[Account] = field(default_factory=list)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def guess(self, reading: str, evidence: str, option: str = "", column: str | None = None) -> None:
        """Note a reading once. One that concerns a `column` is shown only if that column is used."""
        with self._lock:
            self._guesses.setdefault(reading, (evidence, option, column))
            for account in self._accounts:
                self._tell(account)

    def withdraw(self, reading: str) -> None:
        """Take back a reading that later evidence overturns, before any account has it."""
        self._guesses.pop(reading, None)

    def follow(self, account: Account) -> None:
        """Copy the facts and guesses so far into the account, and send it every later guess."""
        with self._lock:
            self._accounts.append(account)
            account.facts.update(self.facts)
            self._tell(account)

    def _tell(self, account: Account) -> None:
        for reading, (evidence, option, column) in self._guesses.items():
            if column is None or column in account.roles:
                account.guess(reading, evidence, option)
