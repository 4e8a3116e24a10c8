"""What the wording of a label or a column name suggests, such as censoring or a control arm.

These guesses decide only warnings and advice. They never change how the data are read.
"""

import difflib
import re

# Columns that are true when there was no event. "cens" is not one, because ACTG 175 and many of
# R's data sets use that name for the event indicator.
NO_EVENT_NAME = re.compile(r"cnsr|(?<!un)(?<!no[nt])(?<!no[nt][_. ])censor|alive|survived", re.I)
NO_EVENT_LABEL = re.compile(
    r"(?<!un)cens|alive|living|surviv|ongoing|withdr|drop.*out|\bmoved|emigrat|administrative"
    r"|^lost$|(?:lost|loss).*f.*u|\blt?fu\b|end of|^completed|^unknown$|^no event|^none$|free$",
    re.I,
)
EVENT_LABEL = re.compile(
    r"^(?!no|.*(?:free|without)).*(?:dead|death|died|deceas|event|relaps|recur|progress|fail)", re.I
)
CONTROL_LABEL = re.compile(
    r"placebo|control|\b(?:pbo|sham|vehicle|usual|standard|soc|tau|wait\w*|untreated|none|no)\b",
    re.I,
)
PARTICIPANT_NAME = re.compile(
    r"id|(?:u?subj(?:ect)?|patient|participant|person)[_. ]?(?:id)?", re.I
)
STATUS_NAME = re.compile(r"cens|event|status|dead|death|died", re.I)
COUNT_NAME = re.compile(r"n|counts?|freq(?:uency)?", re.I)
NEGATION = re.compile(r"no|not|non\w*|un\w+|without|free|other|before|prior")


def is_variant(label: object, original: object) -> bool:
    """Return whether a label seems to be another spelling of `original`, or a special case of it.

    "Relapsed" and "Local relapse" are variants of "Relapse", but "Death without relapse" is not.
    """
    words = _words(label)
    original_words = _words(original)
    is_negated = any(NEGATION.fullmatch(word) for word in words ^ original_words)
    if is_negated or not any(word.isalpha() for word in original_words):
        return False
    return all(_occurs(word, words) for word in original_words)


def _words(label: object) -> set[str]:
    text = re.sub(r"\b(?:dead|died|deceased)\b", "death", str(label).casefold())
    return set(re.findall(r"[^\W_]+", text))


def _occurs(word: str, words: set[str]) -> bool:
    """Return whether a word is among `words`. Short words and numbers must match exactly."""
    if len(word) < 5 or not word.isalpha():
        return word in words
    return bool(difflib.get_close_matches(word, words, cutoff=0.75))
