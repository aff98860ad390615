"""What other tools write for a missing value."""

import string

# In a column of numbers or dates these can mean nothing else. They are in lower case.
AMONG_NUMBERS = [
    *("", ".", "..", "...", "-", "--", "---", "–", "—", "?", "\\n", "\\\\n"),
    *("na", "n/a", "n.a.", "n.a", "n/d", "<na>", "#na", "na_real_", "na_integer_"),
    *("nan", "-nan", "nat", "1.#qnan", "-1.#qnan", "1.#ind", "-1.#ind"),
    *("null", "(null)", "<null>", "[null]", "none", "nil", "<nil>", "undefined"),
    *("missing", "<missing>", "(missing)", "(blank)"),
    *("#n/a", "#n/a n/a", "#null!", "#value!", "#div/0!", "#ref!", "#num!", "#name?"),
    *("#nv", "#wert!", "#zahl!", "#n/d", "#valeur!", "#n/b", "#н/д"),
    *(f".{letter}" for letter in string.ascii_lowercase + "_"),  # Stata and SAS
]
# Among labels and ids they may be real values, so they are kept, with a warning.
SURELY = [
    *("NULL", "(null)", "(NULL)", "<null>", "<NULL>", "[null]", "[NULL]", "\\N", "\\\\N", "<nil>"),
    *("NaN", "nan", "NaT", "<NA>", "N/A", "n/a", "undefined", "(blank)", "<missing>"),
    *("#N/A", "#NULL!", "#VALUE!", "#DIV/0!", "#REF!", "#NUM!", "#NAME?", "#NV"),
]
PERHAPS = ["NA", "NAN", "null", "Null", "None", "nil", "n.a.", "missing", ".", "?"]
# Numbers that stand for a missing value when they lie far from all the others.
_NINES = [float("9" * digits) for digits in range(2, 11)]
SENTINELS = [
    *_NINES,
    *(-nines for nines in (9.0, *_NINES, 99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99)),
    *(999.9, 9999.9, -32768.0, -(2.0**31), 2.0**31 - 1, -(2.0**63), 1e20, -666666666.0),
    *(-3.4028234663852886e38, 3.4028234663852886e38, 9.969209968386869e36),
]
