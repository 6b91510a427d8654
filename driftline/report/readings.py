"""How the input files were read: a few lines for the terminal, and the whole account for the page."""

from collections.abc import Sequence

from driftline.ingest.account import Account, Guess, some
from driftline.report.page import Block, Section, Table, Text

BRIEF_FILES = 3
"""The summary of a run describes this many files, and counts the rest."""
BRIEF_COLUMNS = 8
PAGE_FILES = 24


def lines(accounts: Sequence[Account], *, whole: bool) -> list[tuple[str, str]]:
    """Each line with its label. Unless `whole`, long lists are cut short, but no guess is left out."""
    shown = accounts if whole else accounts[:BRIEF_FILES]
    most_columns = None if whole else BRIEF_COLUMNS
    found = [line for account in shown for line in _lines_of(account, most_columns)]
    if rest := accounts[len(shown) :]:
        found.append(("Read", f"{_more_files(rest)}; `driftline inspect` shows each."))
        found += [("  guess", text) for text in _further_guesses(shown, rest)]
    return found


def section(accounts: Sequence[Account]) -> Section:
    """The part of a report that says how each file was read."""
    blocks: list[Block] = []
    for account in accounts[:PAGE_FILES]:
        blocks.append(Text(_overview(account)))
        blocks += [Text(f"Guessed: {_guess_text(guess)}", warning=True) for guess in account.guesses]
        if account.left_out:
            blocks.append(Text(f"Left out: {_left_out(account)}."))
        if account.roles:
            blocks.append(Table("Columns used", ["column", "read as"], list(account.roles.items())))
        if account.unused:
            blocks.append(Text(f"Not used: {', '.join(account.unused)}."))
    if rest := accounts[PAGE_FILES:]:
        blocks.append(Text(f"Also read: {_more_files(rest)}. The run's attribute `readings` has each."))
        guesses = _further_guesses(accounts[:PAGE_FILES], rest)
        blocks += [Text(f"Guessed: {text}", warning=True) for text in guesses]
    return Section("How the files were read", blocks)


def _more_files(rest: Sequence[Account]) -> str:
    return "1 more file" if len(rest) == 1 else f"{len(rest):,} more files"


def _lines_of(account: Account, most_columns: int | None) -> list[tuple[str, str]]:
    found = [("Read", _overview(account))]
    if account.roles:
        roles = [f"{column!r} as {role}" for column, role in account.roles.items()]
        found.append(("  used", some(roles, most_columns or len(roles))))
    if account.unused:
        found.append(("  unused", some(map(repr, account.unused), most_columns or len(account.unused))))
    if account.left_out:
        found.append(("  left out", _left_out(account)))
    return [*found, *(("  guess", _guess_text(guess)) for guess in account.guesses)]


def _overview(account: Account) -> str:
    parts = [f"{name} {value}" for name, value in account.facts.items()]
    if account.row:
        count = "each row is" if account.rows is None else f"{account.rows:,} rows, each"
        parts.insert(0, f"{count} {account.row}")
    return f"{account.file}: {'; '.join(parts)}." if parts else account.file


def _guess_text(guess: Guess) -> str:
    other = f" To change it: {guess.option}." if guess.option else ""
    return f"{guess.reading}, because {guess.evidence}.{other}"


def _further_guesses(shown: Sequence[Account], rest: Sequence[Account]) -> list[str]:
    """What was guessed in the files that are not shown, each reading once and with its first file."""
    seen = {guess.reading for account in shown for guess in account.guesses}
    texts = []
    for account in rest:
        for guess in account.guesses:
            if guess.reading not in seen:
                seen.add(guess.reading)
                texts.append(f"{account.file}: {_guess_text(guess)}")
    return texts


def _left_out(account: Account) -> str:
    return "; ".join(f"{reason}: {count:,}" for reason, count in account.left_out.items())
