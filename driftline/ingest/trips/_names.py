"""A column's name split into words, and what they mean: `PULocationID`, `tripduration`, `Abfahrtszeit`."""

import re
from enum import Enum, auto
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

from driftline.ingest.tables import without_accents


class Idea(Enum):
    START = auto()
    END = auto()
    REQUEST = auto()
    MOMENT = auto()
    TIME = auto()
    DATE = auto()
    DAY = auto()
    HOUR = auto()
    MINUTE = auto()
    SECOND = auto()
    MILLISECOND = auto()
    CALENDAR = auto()
    UTC = auto()
    ZONE_LETTERS = auto()
    TIMEZONE = auto()
    DURATION = auto()
    PLACE = auto()
    SMALL_PLACE = auto()
    ADDRESS = auto()
    LONGITUDE = auto()
    LATITUDE = auto()
    POINT = auto()
    COMPANY = auto()
    VENDOR = auto()
    TRIP = auto()
    TRIPS = auto()
    ID = auto()
    NUMBER = auto()
    NAME = auto()
    COUNT = auto()
    VALUE = auto()
    TOTAL = auto()
    FARE = auto()
    STATUS = auto()
    CANCELLED = auto()
    REASON = auto()
    PERSON = auto()
    FILLER = auto()


# English, German, French, Spanish, Portuguese, Italian, Dutch, the Nordic languages, Chinese, Japanese
# and Korean.
# Where a file has several columns for one role, an earlier word is preferred.
_WORDS = {
    Idea.START: "pickup pickedup pu start started starting begin began departure depart departed dep origin "
    "orig source from checkout checkedout unlock unlocked boarding pob abfahrt abfahrts abhol abholung "
    "beginn anfang einstieg ausleih ausleihe von debut origine priseencharge inicio inicial origen "
    "salida retiro recogida desde partida origem embarque retirada inizio partenza vertrek herkomst van "
    "avgang fra 开始 起点 出发 上车 開始 乗車 出発 대여 승차 출발",
    Idea.END: "dropoff droppedoff drop do end ended ending stop stopped arrival arrive arrived arr "
    "destination dest to finish finished return returned checkin checkedin lock locked alighting "
    "completed completion cleared ende ankunft ankunfts "
    "ziel ausstieg ruckgabe rueckgabe nach bis fin arrivee retour depose final destino llegada arribo hasta "
    "fim chegada desembarque devolucao fine arrivo destinazione aankomst eind einde bestemming naar slut "
    "slutt ankomst til 结束 终点 到达 下车 終了 降車 到着 반납 하차 도착",
    Idea.REQUEST: "request requested booked ordered created scheduled planned bestell bestellung buchungs "
    "solicitud reserva",
    Idea.MOMENT: "datetime timestamp ts dt dttm epoch unix zeitpunkt zeitstempel horodatage 日時 일시",
    Idea.TIME: "time at clock uhrzeit zeit heure hora horario ora orario tijd tijdstip tid 时间 時刻 時間",
    Idea.DATE: "date datum fecha data dato 日期 日付",
    Idea.DAY: "day tag jour dia giorno dag",
    Idea.HOUR: "hour hours hr hrs hh h stunde stunden uur",
    Idea.MINUTE: "minute minutes min mins minuten minutos minuti",
    Idea.SECOND: "second seconds sec secs s sekunden sek secondes segundos secondi",
    Idea.MILLISECOND: "ms millis milliseconds",
    Idea.CALENDAR: "year month week weekday weekend dow quarter season holiday jahr monat",
    Idea.UTC: "utc gmt zulu",
    Idea.ZONE_LETTERS: "est edt cst cdt mst mdt pst pdt cet cest bst eet eest jst aest aedt",
    Idea.TIMEZONE: "timezone tz zeitzone",
    Idea.DURATION: "duration dur elapsed length dauer fahrzeit duree duracion duracao durata duur varighet",
    Idea.PLACE: "location loc zone communityarea area station kiosk dock stand terminal hub taz place site "
    "gebiet bezirk ort standort stations haltestelle lieu gare borne zona estacion estacao stazione locatie "
    "district neighborhood neighbourhood quartier barrio bairro stadtteil ward borough region "
    "区域 站点 站 地 소",
    Idea.SMALL_PLACE: "censustract tract cell hex geohash zip zipcode postcode postalcode plz",
    Idea.ADDRESS: "address addr street adresse strasse direccion endereco indirizzo",
    Idea.LONGITUDE: "longitude lon lng long x easting langengrad laengengrad longitud longitudine 经度 経度",
    Idea.LATITUDE: "latitude lat y northing breitengrad latitud latitudine 纬度 緯度",
    Idea.POINT: "point centroid coordinates coordinate coords coord position geometry geom geo gps wkt "
    "latlng latlon lonlat",
    Idea.COMPANY: "hvfhslicense company operator provider dispatchingbase base carrier firma unternehmen "
    "anbieter betreiber operateur societe entreprise empresa operador operadora compania proveedor azienda "
    "operatore gestore aanbieder bedrijf vervoerder 公司 会社",
    Idea.VENDOR: "vendor",
    Idea.TRIP: "trip ride rental journey booking order hire travel fahrt trajet course viaje recorrido "
    "corrida viagem viaggio corsa noleggio rit tur resa 订单 行程",
    Idea.TRIPS: "trips rides pickups rentals journeys hires departures checkouts bookings orders demand "
    "ridership fahrten ausleihen trajets courses viajes corridas viagens viaggi corse ritten turer resor",
    Idea.ID: "id uuid guid key code ref reference codigo identifiant 编号 번호",
    Idea.NUMBER: "number num no nr nummer numero",
    Idea.NAME: "name nom nome naam navn 名称 名",
    Idea.COUNT: "count counts cnt n anzahl nb nombre cantidad quantidade qtd aantal antal antall 数量 件数",
    Idea.VALUE: "value volume quantity qty freq frequency flow weight",
    Idea.TOTAL: "total sum gesamt totale totaal",
    Idea.FARE: "fare amount amt price cost preis fahrpreis betrag prix montant tarifa precio importe preco",
    Idea.STATUS: "status state outcome result statut etat estado situacao stato esito 状态",
    Idea.CANCELLED: "cancelled canceled cancel cancellation cancelation noshow voided void deleted "
    "storniert storno annule annulee cancelado cancelada annullato geannuleerd",
    Idea.REASON: "reason flag grund motif motivo",
    Idea.PERSON: "passenger passengers pax rider riders customer driver user member persons people seats age",
    Idea.FILLER: "tpep lpep actual act local lokal locale of the in on is was by de del du des d di da la le "
    "der unique dispatched council details properties attributes",
}
_WEAK_SIDES = {"pu", "do", "to", "from", "stop", "van", "von"}
"""These give way to any other word for a side, as in `start_stop_id` or `data do inicio`."""
_INITIALS = {"o": "origin", "d": "destination"}
"""As in `o_taz` and `d_taz`."""
_TOKEN = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_A-Za-z]+")
_NUMBERING = re.compile(r"^\d+\W+(?=\w)")
"""As in `01 - Start Time`."""
_LONGEST_NAME = 80


_IDEA_OF = {without_accents(word): idea for idea, words in _WORDS.items() for word in words.split()}
_RANK_OF = {word: rank for rank, word in enumerate(_IDEA_OF)}
LAST_RANK = len(_RANK_OF)
"""The rank of a name that has no word for the idea."""


class Name(NamedTuple):
    column: str
    words: tuple[str, ...]
    side: Idea | None
    """START, END, or None if the name says neither."""
    ideas: frozenset[Idea]
    """Those of its words, apart from sides and fillers."""
    unknown: tuple[str, ...]

    def has(self, *ideas: Idea) -> bool:
        """Whether it has any of them."""
        return not self.ideas.isdisjoint(ideas)

    def only(self, *ideas: Idea) -> bool:
        """Whether, apart from a side, it says nothing else."""
        return not self.unknown and self.ideas <= set(ideas)

    def rank(self, *ideas: Idea) -> int:
        """The place in the vocabulary of its best word for one of the ideas."""
        ranks = (_RANK_OF[word] for word in self.words if _IDEA_OF.get(word) in ideas)
        return min(ranks, default=LAST_RANK)

    @property
    def subject(self) -> tuple[str, ...]:
        """The words that `start_station_id` and `end_station_id` have in common."""
        return tuple(word for word in self.words if _IDEA_OF.get(word) not in (Idea.START, Idea.END))


@lru_cache(maxsize=4096)
def read_name(column: str) -> Name:
    words = _words(_NUMBERING.sub("", column[:_LONGEST_NAME]))
    if len(words) > 1 and words[0] in _INITIALS:
        words = (_INITIALS[words[0]], *words[1:])
    ideas = {_IDEA_OF[word] for word in words if word in _IDEA_OF}
    sided = [word for word in words if _IDEA_OF.get(word) in (Idea.START, Idea.END)]
    if _means_a_bus_stop(sided, ideas):
        sided.remove("stop")
        ideas.add(Idea.PLACE)
    if _counts_completed_trips(sided, ideas):
        sided.remove("completed")
    strong = [word for word in sided if word not in _WEAK_SIDES]
    sides = {_IDEA_OF[word] for word in strong or sided}
    unknown = [word for word in words if word not in _IDEA_OF]
    if len(sides) > 1:  # A name with both sides, such as `origin_destination`, is not understood.
        unknown += sided
    side = sides.pop() if len(sides) == 1 else None
    return Name(column, words, side, frozenset(ideas - {Idea.START, Idea.END, Idea.FILLER}), tuple(unknown))


def _means_a_bus_stop(sided: list[str], ideas: set[Idea]) -> bool:
    """`stop_id` and `from_stop`, in which "stop" is a place and not the end of the trip."""
    is_qualified = len(sided) > 1 or bool(ideas & {Idea.ID, Idea.NAME})
    return "stop" in sided and is_qualified and Idea.PLACE not in ideas


def _counts_completed_trips(sided: list[str], ideas: set[Idea]) -> bool:
    """`completed_trips`, which is a count and not about the end of a trip."""
    return "completed" in sided and bool(ideas & {Idea.TRIPS, Idea.COUNT})


def _words(column: str) -> tuple[str, ...]:
    """The split with the fewest unknown words, and then the fewest words.

    A known word may begin and end anywhere. An unknown one, or a single Latin letter, is a whole token.
    """
    tokens = [token.casefold() for token in _TOKEN.findall(without_accents(column))]
    text = "".join(tokens)
    token_at = dict(zip(accumulate(map(len, tokens), initial=0), tokens, strict=False))
    best: dict[int, tuple[str, ...]] = {0: ()}  # The best split of the text up to each position.
    for start in range(len(text)):
        if start not in best:
            continue
        pieces = (text[start:stop] for stop in range(start + 1, len(text) + 1))
        following = [word for word in pieces if word in _IDEA_OF and (len(word) > 1 or not word.isascii())]
        if start in token_at:
            following.append(token_at[start])
        for word in following:
            split = (*best[start], word)
            stop = start + len(word)
            best[stop] = min(best.get(stop, split), split, key=_doubt)
    return best[len(text)]


def _doubt(words: tuple[str, ...]) -> tuple[int, int]:
    return sum(word not in _IDEA_OF for word in words), len(words)
