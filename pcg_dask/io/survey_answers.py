"""Survey items that are answered in words: coding them in order, and noticing those that are not coded."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable

import numpy as np

from pcg_dask._errors import InputError
from pcg_dask._messages import Message, Remedy, spell
from pcg_dask._wording import listing
from pcg_dask.io.input_options import InputOptions, as_scale
from pcg_dask.io.raw_table import RawTable, as_name

_MOST_ANSWERS = 11
# These only order the words of a suggestion: nothing is coded until the user gives `levels`.
_USUAL_SCALES = [
    scale.split(",")
    for scale in (
        "strongly disagree,disagree,somewhat disagree,slightly disagree,neutral,undecided,"
        "neither agree nor disagree,slightly agree,somewhat agree,agree,strongly agree",
        "very dissatisfied,dissatisfied,neutral,satisfied,very satisfied",
        "never,almost never,rarely,seldom,sometimes,fairly often,often,very often,almost always,always",
        "not at all,several days,more than half the days,nearly every day",
        "not at all,a little,a little bit,slightly,moderately,quite a bit,very,very much,extremely",
        "none,mild,moderate,severe,very severe",
        "very poor,poor,fair,good,very good,excellent",
        "no,yes",
    )
]


def plain_answer(answer: str) -> str:
    """Reduce an answer to a form in which case, spacing and typography do not matter."""
    return " ".join(unicodedata.normalize("NFKC", answer).replace("’", "'").split()).casefold()


def code_answers(raw: RawTable, names: list[str], options: InputOptions) -> None:
    """Number the answers of each worded column by the scale that holds most of them. Others stay as text."""
    scales = [{plain_answer(word): code for code, word in enumerate(scale, 1)} for scale in options.scales]
    design, coded = options.design_among(names), list[str]()
    for j in [j for j in raw.words if design.get(j, "covariates") == "covariates"]:
        answers = {i: as_name(number) for i, number in enumerate(raw.numbers[:, j].tolist())} | raw.words[j]
        answers = {i: answer for i, answer in answers.items() if answer}
        plain = {answer: plain_answer(answer) for answer in set(answers.values())}
        counts = Counter(map(plain.__getitem__, answers.values()))
        scale = max(scales, key=lambda scale: sum(counts[word] for word in scale))
        if sum(counts[word] for word in scale) <= len(answers) / 2:
            continue
        if not coded:
            raw.numbers = raw.numbers.copy()
        coded.append(names[j])
        raw.coded.add(j)
        raw.numbers[list(answers), j] = [scale.get(plain[answer], np.nan) for answer in answers.values()]
        raw.words[j] = {i: answer for i, answer in answers.items() if plain[answer] not in scale}
    raw.words = {j: words for j, words in raw.words.items() if words}
    if not coded:
        found = dict.fromkeys(word for words in raw.words.values() for word in words.values())
        raise InputError(
            f"No column holds the answers in levels. The table's words are: {listing(found, 8) or 'none'}."
        )
    raw.notes.append(f"{listing(coded)} coded by levels")


def usual_order(answers: Collection[str]) -> list[str] | None:
    """Sort answers that are numbered, or belong to a well-known scale."""
    spelled = {plain_answer(answer): answer for answer in answers}
    numbered = {int(found[0]): answer for answer in answers if (found := re.match(r"\d{1,2}\b", answer))}
    if len(numbered) == len(answers) and max(numbered) <= _MOST_ANSWERS:
        return [numbered[number] for number in sorted(numbered)]
    for scale in _USUAL_SCALES:
        if len(spelled.keys() & scale) > max(len(spelled) - 2, len(spelled) / 2, 1):
            spelled.setdefault("none", "None")  # it was read as a missing value
            return [spelled[word] for word in scale if word in spelled]
    return None


def describe_worded_items(raw: RawTable, names: list[str], text_columns: Iterable[int]) -> Message | None:
    """Describe the text columns that look like ratings: they share their answers, or follow a usual scale."""
    scales: list[tuple[set[str], list[str]]] = []
    answers = {j: {word.strip() for word in set(raw.words[j].values())} for j in text_columns}
    for j in sorted(answers, key=lambda j: -len(answers[j])):
        if 2 <= len(answers[j]) <= min(_MOST_ANSWERS, len(raw.words[j]) / 2):
            scale = next((each for each in scales if len(each[0] & answers[j]) > len(answers[j]) / 2), None)
            if scale is None:
                scales.append(scale := (set(), []))
            scale[0].update(answers[j])
            scale[1].append(names[j])
    worded, orders, unplaced = list[str](), list[str](), set[str]()
    for words, items in scales:
        order = usual_order(words)
        if len(orders) < 5 and (len(items) >= 3 or (order and len(items) + len(words) >= 4)):
            worded += items
            orders.append(as_scale(order or ["LOWEST", "...", "HIGHEST"]))
            unplaced |= words - set(order or ())
    if not worded:
        return None
    problem = f"Left out {listing(sorted(worded, key=names.index))}, whose answers are words."
    advice = "To use them as ratings, list the answers of each scale from lowest to highest: {}.{}"
    remedy = Remedy(spell("levels", orders), levels="NAME") if unplaced else Remedy(levels=orders)
    rest = (
        f" Place {listing(sorted(unplaced), 2 * _MOST_ANSWERS)} there, or in na_values." if unplaced else ""
    )
    return Message("worded_answers", problem, advice, remedy, rest)
