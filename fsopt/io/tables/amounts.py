"""Takes the currency sign, the percent sign and an accountant's parentheses off a number."""

import re
from typing import NamedTuple

SIGNS = r"(?:US|AU?|CA?|HK|MX|NT|NZ|R|S)?\$|[¢£¥฿\u20a0-\u20c0\uffe0\uffe1\uffe5]"
CODES = (
    "USD|EUR|GBP|JPY|CNY|CHF|CAD|AUD|NZD|HKD|SGD|INR|KRW|BRL|MXN|ZAR|SEK|NOK|DKK|PLN|CZK|HUF|RUB|"
    r"kr\.?|zł|Kč"
)
SAME_UNIT = {"USD": "$", "US$": "$", "EUR": "€", "GBP": "£", "JPY": "¥", "INR": "₹", "kr.": "kr"}
SAME_UNIT |= {"\uff05": "%", "\uffe1": "£", "\uffe5": "¥"}
# A code needs its space, since "CAD1" is more often a name than an amount.
AMOUNT = re.compile(
    rf"(?P<outer>[(+\u2212-])? ?(?P<before>{SIGNS}|(?:{CODES}) )? ?(?P<inner>[(+\u2212-])? ?"
    r"(?P<digits>[.,]?[0-9](?:[0-9., '\u2019]*[0-9])?)(?P<early>\))?"
    rf"(?P<after> ?(?:[%\uff05]|{SIGNS})| (?:{CODES}))? ?(?P<late>\))?"
)
# How a spreadsheet's accounting format writes zero.
DASH = re.compile(rf"({SIGNS}) ?-|- ({SIGNS})")
# Any number with a word or a sign beside it: "5 kg", "$1.2M", "<0.5", "~3".
MEASURE = re.compile(
    rf"(?:[<>~≈≤≥]=? ?)?[+\u2212-]?(?:{SIGNS}|[A-Z]{{3}} )? ?[0-9][0-9., ]*"
    r"(?:[^\W\d]|[°/%+²³. ]){0,12}"
)


class Amount(NamedTuple):
    numeral: str
    unit: str
    in_parentheses: bool = False


def as_amount(text: str) -> Amount | None:
    """The parts of "-$5", "(1,200)" or "12,5 %". The numeral may still be malformed."""
    if dash := DASH.fullmatch(text):
        return Amount("0", SAME_UNIT.get(dash[1] or dash[2], dash[1] or dash[2]))
    if not (match := AMOUNT.fullmatch(text)):
        return None
    outer, before, inner, digits, early, after, late = match.groups("")
    sign, unit = outer + inner, (before + after).strip()
    enclosed = sign == "("
    if len(sign) > 1 or (before and after) or len(early + late) != enclosed:
        return None
    if not (unit or enclosed):
        return None
    return Amount(("-" if enclosed else sign) + digits, SAME_UNIT.get(unit, unit), enclosed)
