"""What the words in a column's name mean, whatever their language, order and spacing."""

import re
from functools import lru_cache

from driftline.ingest.tables import without_accents

UNKNOWN = "unknown"
"""The meaning of any word that is not in the vocabulary."""

# English, German, French, Spanish, Portuguese, Italian, Dutch and Swedish, without accents.
_VOCABULARY = {
    "filler": "the of in on to is was a an by for per with and y n yn de del la el le du des d l da do dos "
    "das em en di della der im am van local seg first final inbound incoming entrants entrantes "
    "eingehend eingehende yesno spent value row report tz offset incl act actual actuals",
    "call": "call contact conversation interaction session anruf anrufs appel llamada chamada ligacao "
    "chiamata oproep",
    "calls": "calls contacts conversations interactions anrufe appels llamadas chamadas ligacoes chiamate "
    "oproepen gesprekken volume volumen",
    "time": "time zeit uhrzeit heure hora horario horaria ora orario oraria tijd tid tijdstip",
    "stamp": "timestamp stamp datetime ts at zeitpunkt zeitstempel horodatage",
    "span": "duration length dur dauer duree duracion duracao durata duur tiempo temps tempo",
    "date": "date day datum tag jour fecha dia data giorno dag",
    "interval": "interval intervall intervalle intervalo intervallo period periode periodo slot timeslot "
    "halfhour tranche franja fascia zeitraum bucket",
    "utc": "utc gmt",
    "start": "start started starting begin beginning beginn arrival arrived arrive initiation initiated "
    "origination debut arrivee inicio llegada inizio anfang eingang aanvang entry entered",
    "created": "created creation",
    "enqueue": "enqueue enqueued queued",
    "end": "end ended ending stop finish finished hangup disconnect disconnected ende fin fim fine einde "
    "eind",
    "answer": "answer answered ans connect pickup accepted angenommen angenommene annahme beantwortet "
    "repondu repondus reponse decroche atendida atendidas contestada contestadas respuesta risposta "
    "risposte beantwoord attended",
    "connected": "connected",
    "handled": "handled served traites bearbeitet gestite nch",
    "abandon": "abandon abandoned abandons abandonment aban abn abnd missed lost unanswered aufgelegt "
    "aufleger abgebrochen verpasst verloren verlorene abandonne abandonnes perdus abandonada abandonadas "
    "abandono perdidas abbandonate perse gemist opgehangen",
    "offered": "offered offer presented received angeboten angebotene offerts presentes recus ofrecidas "
    "recibidas oferecidas recebidas offerte ricevute aangeboden nco",
    "wait": "wait waiting waited inqueue disptime speedofanswer speedans speedofans answerspeed warte "
    "warten attente espera attesa wacht vente kotid queuedfor",
    "asa": "asa tme",
    "queue": "queue queues q csq warteschlange warteschleife file fila cola coda wachtrij",
    "ring": "ring ringing alert alerting klingel sonnerie timbre",
    "talk": "talk talking talked interact billsec billable incall agentinteraction "
    "gesprach gesprachs gespraech "
    "gespraechs communication conversacion conversacao conversazione hablado falado gesprek gespreks spreek "
    "samtal samtals samtale att tmc",
    "acd": "acd",
    "service": "service ser servicio atencion atendimento",
    "hold": "hold held park parked halte halten garde miseenattente retencion",
    "wrap": "wrap wrapup acw aftercall aftercallwork aftercontactwork postcall work clerical nacharbeit "
    "nacharbeits nachbearbeitung nachbearbeitungs postappel posttraitement postllamada posatendimento "
    "nawerk efterarbete",
    "handle": "handle handling bearbeitung bearbeitungs traitement gestion manejo gestione afhandel",
    "aht": "aht tmo tma dmt",
    "menu": "ivr vru",
    "outcome": "outcome result ergebnis resultat resultado esito resultaat",
    "status": "status state disposition disp statut etat estado stato situacao",
    "direction": "direction initiationmethod richtung sens sentido direccion direcao direzione richting "
    "riktning retning",
    "outbound": "outbound outgoing out ausgehend sortant saliente",
    "medium": "channel media medium kanal canal canale",
    "type": "type typ tipo art",
    "topic": "topic thema",
    "skill": "skill skills split skillgroup skillset",
    "category": "category kategorie categorie categoria department abteilung campaign",
    "segment": "segment",
    "reason": "reason grund motif motivo",
    "agent": "agent agt answeredby handledby "
    "server operator representative rep user users username login mitarbeiter berater "
    "conseiller agente operador operatore atendente medewerker",
    "staff": "agents staff staffed staffing fte positions pos agenten agentes effectif",
    "level": "servicelevel servlevel withinservicelevel sl sla svl niveaudeservice niveldeservicio "
    "niveldeservico",
    "priority": "priority prioritat priorite prioridad prioridade priorita prioriteit",
    "id": "id sid uuid guid ucid uniqueid identifier reference ref key",
    "linked": "linked initial parent master",
    "sequence": "sequence sequenceno seq node",
    "name": "name names nom nombre nome naam",
    "number": "number no num nr nummer numero",
    "count": "count cnt numberof noof anzahl nb nombrede cantidad qtd quantidade aantal",
    "mean": "avg average mean durchschnitt durchschnittliche mittlere moyen moyenne medio promedio "
    "gemiddelde gem",
    "total": "total tot sum gesamt summe totale totaal",
    "extreme": "max maximum longest minimum shortest median target threshold goal forecast within short "
    "fcst plan planned",
    "share": "percent percentage pct rate ratio quote taux tasa taxa",
    "caller": "caller callers customer cust client ani cli clid calling anrufer kunde kunden appelant "
    "cliente llamante chiamante beller klant",
    "phone": "phone telephone tel mobile msisdn email mail address endpoint telefon telefono telefone "
    "rufnummer pty party",
    "unit": "s sec secs second seconds sek sekunden secondes segundos secondi seconden ms msec millis "
    "millisec millisecs millisecond milliseconds min mins minute minutes minuten minutos minuti h hr hrs "
    "hours hh mm ss hms hhmm mmss hhmmss days",
    "hour": "hour stunde uur",
}
_MEANING = {word: meaning for meaning, words in _VOCABULARY.items() for word in words.split()}
_SHORTEST_PART = 3
"""Shorter words turn up by chance inside others, so a glued name is not split at them, "id" apart."""
_LONGEST_PHRASE = 3
_UTC_OFFSET = re.compile(r"(?<=utc|gmt) ?[-+−] ?\d[\d:]*", re.I)


def words(text: str) -> list[str]:
    """The words of a name or label in lower case, without accents. camelCase is split, and % is a word."""
    plain = without_accents(text[:200])
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", plain.replace("%", " percent "))
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold().replace("ø", " avg "))


def is_genesys_timer(name: str) -> bool:
    """Whether a name is like tHandle, which in Genesys Cloud is a duration in milliseconds."""
    return re.fullmatch(r"t[A-Z][a-z]+(?:Complete)?", name) is not None


@lru_cache(maxsize=4096)
def meanings(name: str) -> frozenset[str]:
    """What a column's name speaks of: "Avg. Gesprächsdauer" gives mean, talk and span."""
    if is_genesys_timer(name):
        return meanings(name[1:].removesuffix("Complete")) | {"span"}
    remaining = words(_UTC_OFFSET.sub("", name))
    found = set()
    if len(remaining) > 1 and remaining[0] == "min":  # "Min wait" is a minimum, and "Wait min" in minutes.
        found.add("extreme")
    while remaining:
        count = _phrase_length(remaining)
        found.update(_glued("".join(remaining[:count])) or [UNKNOWN])
        remaining = remaining[count:]
    return frozenset(found - {"filler"})


def _phrase_length(remaining: list[str]) -> int:
    """How many of the next words make one entry of the vocabulary, as "after call work" does."""
    counts = range(min(_LONGEST_PHRASE, len(remaining)), 1, -1)
    phrases = (count for count in counts if "".join(remaining[:count]) in _MEANING)
    return next(phrases, 1)


@lru_cache(maxsize=4096)
def _glued(word: str) -> tuple[str, ...]:
    """The meanings of the known words that `word` consists of, as ANSHOLDTIME does. Empty if it does not."""
    if word in _MEANING:
        return (_MEANING[word],)
    for cut in range(len(word) - 2, _SHORTEST_PART - 1, -1):
        head = word[:cut]
        tail = word[cut:]
        if head in _MEANING and (len(tail) >= _SHORTEST_PART or tail == "id") and (rest := _glued(tail)):
            return (_MEANING[head], *rest)
    return ()
