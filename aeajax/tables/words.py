"""What tools and people call their columns. Patterns match a whole name, after `key_of`."""

import re


def key_of(name: str) -> str:
    """A name without its letter case and punctuation; RunId becomes "run id"."""
    return re.sub(r"[\s_.:()\[\]-]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).strip().casefold()


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern.replace("~", " ?"))


_NUMBER = "(~(id|no|nr|num|number|index|#))?"
_RUN = "rep|repl|replica|replicate|replication|repetition|repeat|run|trial|iter|iteration"
_MEAN = "mean|average|avg"
_DEVIATION = "sd|std|st~dev|std~dev|std~deviation|standard~deviation"
_ERROR = "se|sem|std~err|std~error|standard~error"
_COUNT = "n|count|runs|reps|replications|samples|sample~size|n~(runs|reps|obs)|num~(runs|reps)"
_STATISTIC = (
    f"{_MEAN}|{_DEVIATION}|{_ERROR}|{_COUNT}|var|variance|median|min|minimum|max|maximum|(grand~|sub~)?totals?|sum|cv"
    r"|overall|range|(\d+~%? )?(ci|confidence( interval)?|half~width)( (\d+%?|low|high|lower|upper))*|\d+%|q[13]"
)

DESIGN = _words(
    f"(design|alternative|system|scenario|config|configuration|arm|variant|treatment)s?(~name|{_NUMBER})|name"
)
VALUE = _words("(value|result|output|observation|response)s?|y")
OUTPUT = _words(
    f"(({_MEAN}|total|max) )?(cost|profit|revenue|reward|score|loss|wait|waiting|delay|latency|runtime|throughput|"
    "utili[sz]ation|queue|makespan|accuracy|objective|fitness)( (time|length))?"
)
SEED = _words(f"((random|rand|rng|run|model)~)?seed({_NUMBER}|32)|rng|random~state")
RUN = _words(f"({_RUN}){_NUMBER}")
COUNTER = _words(f"({_RUN}|seed)s|(sample|obs|row)s?{_NUMBER}|id|no|nr|#")  # may number the runs, or be anything else
INDEX = _words(r"|index|unnamed 0( \d)?|level 0")
ONE_RUN = _words(rf"(.+ )?({_RUN}|seed|sample|obs|r)~#?~\d+")
STEP = _words(f"(time~)?step{_NUMBER}|tick")
TIME = _words(
    "(sim~|simulation~|model~)?(time|clock)|t|ticks|steps|second|minute|hour|day|week|month|year|period|epoch|generation|"
    "round|frame|cycle|episode"
)
ENTITY = _words(f"(agent|customer|entity|patient|job|order|person|request|item|who){_NUMBER}")
CASE = _words(
    f"(instance|data~set|problem|(test~)?case|fold|split|batch|block|question|task|prompt|example|subject)(~name|{_NUMBER})"
    "|(sample|item)~id"
)
LAUNCH = _words(f"(launch|fork|process|invocation|execution|boot|session){_NUMBER}")
ONE_FOLD = _words(r"(split|fold)~\d+( .+)?")
EXTREME = _words("(?:(?P<of>.+) )?(?P<end>min|max)(?:imum)?")
INTERVAL = _words(r".*(%|\bci\b|half~width|interval|margin|±).*")
METRIC = _words("(metric|measure|statistic|stat|kpi|indicator|quantity|output|response|reporter)(~name)?")
VARIABLE = _words("variable|key|name|attribute|type|field")
UNIT = _words("(.+ )?units?")
REMARK = _words("(note|comment|remark)s?|description|date|date~time|time~stamp|host(~name)?|worker|pid|thread|user")
STATISTIC = _words(_STATISTIC)
SUBTOTAL = _words(f"(.+?) ({_STATISTIC})")
# A column of a summary: the output that it is of, if it says, comes before or after.
MEAN, DEVIATION, ERROR, VARIANCE, COUNT = (
    _words(f"(?:(?P<before>.+) )??(?:{word})(?: (?P<after>.+))?")
    for word in (_MEAN, _DEVIATION, _ERROR, "var|variance", _COUNT)
)
SPREAD = _words(rf"(.+ )?({_DEVIATION}|{_ERROR}|variance|ci|half~width|score error)( .+)?")
