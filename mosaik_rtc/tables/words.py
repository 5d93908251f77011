"""What a column's label says of it, in the languages of the common exports."""

import re
import unicodedata


def _any_of(words: str) -> re.Pattern[str]:
    return re.compile(rf"\b({'|'.join(words.split())})\b")


_TIME = (
    r"time\w* date\w* day datum\w* zeit\w* \w*zeit \w*zeitpunkt tijd\w* tid tidpunkt tidspunkt dato data fecha "
    "giorno horodate horodatage aika paiva czas epoch unix ts mtu"
)
_SUFFIX = "(time|date|datum|zeit|tijd|tid|tidpunkt|dato|aika)?"
_HOUR = "hours? hr he hora ora heure stunde uur timme tunti godzina"
_QUARTER = r"quarter\w* qh viertelstunde kwartier quarto cuarto kvart\w*"

YEAR = _any_of("year yr jahr jaar annee ano anno ar vuosi rok")
MONTH = _any_of("month mo monat maand mois mes mese manad maned kuukausi")
DAY = _any_of("day dy tag dag jour dia giorno paiva")
HOUR = _any_of(_HOUR)
MINUTE = _any_of("minutes? min minuut minuto minut")
QUARTER = _any_of(_QUARTER)
PERIOD = _any_of(rf"{_HOUR} {_QUARTER} period[eo]? interval\w* slot ptu isp sp position time")
TIME = _any_of(f"{_TIME} {_HOUR} year")
START = _any_of(
    f"(start|begin|beginn|anfangs?|alku){_SUFFIX} starting from van von ab desde inicio debut inizio dal? "
    "dalle fra fran od"
)
END = _any_of(
    f"(end|ende|eind|einde|slut|slutt|loppu){_SUFFIX} ending ended stop hasta fin fim fine "
    r"^(\w+\s)?(to|until|till?|tot|bis|al|alle) ^do do$"  # not in "Time converted to UTC" or "Hora do dia"
)
BOOKKEEPING = _any_of(
    "created updated modified inserted revision published exported generated printed erstellt exportiert gedruckt"
)
POWER = _any_of("power leistung vermogen puissance potencia potenza effekt teho")
UNIT = _any_of(r"units? uom measure \w*einheit eenheid unite unidade? unita enhe[td] yksikko jednostka")
ZONE = _any_of("zone timezone tz offset zeitzone tijdzone fuseau tidszon tidssone")
SOURCE = _any_of(r"entity statistic sensor series channel (meter|device)(\sid|\snumber)?$")
NO_QUANTITY = _any_of(
    r"id no nr number serial ean mpan mprn cups pod prm status quality flag duration dauer costs? kosten coste? costo "
    r"cout charge temperat\w+"
)
COUNTED = _any_of(  # things that are numbered, so that "Unit 2 MW" is no rating
    "phase channel ch kanal unit line feeder bus meter zahler circuit inverter string gen generator load house no nr"
)
STORAGE = _any_of(r"batter\w+ storage \w*speicher accu bess")
TIME_UNITS_S = {
    _any_of("h hrs? hours? std stunden uur uren heures? horas?"): 3600,
    _any_of("mins? minut\\w+"): 60,
    _any_of("s secs? sek se[ck][ou]nd\\w*"): 1,
}
CHARGE_LEVEL = _any_of(r"soc state\sof\scharge")
METER_READING = _any_of(r"readings? counter cumul\w* kumul\w* lifetime index \w*stand lectura lettura [12]\s8\s[012]")


def says(label: str, words: re.Pattern[str]) -> bool:
    """Whether a label such as "StartTime" or "Début (UTC)" holds one of the words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label[:200])
    plain = unicodedata.normalize("NFKD", spaced).encode("ascii", "ignore").decode().lower()
    return bool(words.search(" ".join(re.findall(r"[a-z0-9]+", plain))))
