"""The labels in a file's cells, which are numbers only where that merges no two of them."""

import re
import unicodedata
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from simstudy.base.text import short_number
from simstudy.data.cells.numbers import GAPS

_PLAIN_NUMBER = re.compile(r"[+-]?(?=\.?\d)(0|[1-9]\d{0,14})?(\.\d+)?([eE][+-]?\d{1,2})?")
_GROUP_MARK = r"[,\s'’]"
_IN_THOUSANDS = re.compile(rf"[+-]?[1-9]\d{{0,2}}({_GROUP_MARK}\d{{3}})+(\.\d+)?")
_OTHER_MARKS = str.maketrans(".,", ",.")


def as_labels(column: "pd.Series[Any]", decimal: str, may_be_null: bool = True) -> Any:
    """Texts as numbers or as texts. Only an empty cell is no label: a method may be called None.

    `decimal` is the mark of the file's estimates. Among numbers, one word for a gap stands for a
    parameter that is null, if `may_be_null`.
    """
    codes, levels = pd.factorize(column, use_na_sentinel=False)
    texts = ["" if pd.isna(x) else unicodedata.normalize("NFC", short_number(x)) for x in levels]
    numbers = {text: number for text in texts if (number := _number(text, decimal)) is not None}
    # 50 and 50.0 are one value, and so are 1e-04 and 0.0001, but 1.10 may be the tenth after 1.1.
    spellings: dict[object, str] = {}
    first = {
        text: spellings.setdefault(
            int(number) if number == int(number) else number.as_tuple(), text
        )
        for text, number in numbers.items()
    }
    words = set(texts) - set(numbers)
    are_distinct = len(set(map(float, numbers.values()))) == len(spellings)
    labels: list[Any]
    if numbers and are_distinct and len(words) <= 1 and words <= set(GAPS if may_be_null else [""]):
        floats = [float(numbers.get(text, np.nan)) for text in texts]
        labels = [int(number) if number.is_integer() else number for number in floats]
    else:
        labels = [first.get(text, text) or None for text in texts]
    return pd.Series(labels).array.take(codes)


def _number(text: str, decimal: str) -> Decimal | None:
    text = text.replace("−", "-")
    plain = text.translate(_OTHER_MARKS) if decimal == "," else text
    if _IN_THOUSANDS.fullmatch(plain):
        return Decimal(re.sub(_GROUP_MARK, "", plain))
    plain = plain.replace(",", ".")
    return Decimal(plain) if _PLAIN_NUMBER.fullmatch(plain) else None
