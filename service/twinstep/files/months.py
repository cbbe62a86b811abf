"""The names of the months in the languages of western and central Europe, whole or cut short."""

import unicodedata
from functools import lru_cache

_LANGUAGES = {
    "English": "january february march april may june july august september october november december",
    "German": "januar/janner februar marz/maerz/mrz april mai juni juli august september oktober november dezember",
    "French": "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "Spanish": "enero febrero marzo abril mayo junio julio agosto septiembre/setiembre octubre noviembre diciembre",
    "Portuguese": "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    "Italian": "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "Dutch": "januari februari maart/mrt april mei juni juli augustus september oktober november december",
    "Scandinavian": "januari februari mars/marts april maj juni juli augusti september oktober november desember",
    "Polish": "styczen/stycznia luty/lutego marzec/marca kwiecien/kwietnia maja czerwiec/czerwca lipiec/lipca "
    "sierpien/sierpnia wrzesien/wrzesnia pazdziernika listopada grudzien/grudnia",
}
_SHORTEST = 3


@lru_cache(maxsize=1024)
def month_named(word: str) -> int | None:
    """None unless every name that starts with the word is of one month: "jui" may be juin or juillet."""
    plain = "".join(each for each in unicodedata.normalize("NFKD", word.lower()) if not unicodedata.combining(each))
    found = {
        month
        for names in _LANGUAGES.values()
        for month, spellings in enumerate(names.split(), 1)
        if any(name.startswith(plain) for name in spellings.split("/"))
    }
    return found.pop() if len(found) == 1 and len(plain) >= _SHORTEST else None
