"""The words that tables use in their headers and cells.

Patterns are regular expressions. They apply to text in lower case, without its spaces and
punctuation, unless their description says otherwise.
"""

UNITS = {
    "time": "h|hr|hrs|hour|hours min|mins|minute|minutes s|sec|secs|second|seconds ms "
    "d|day|days wk|week|weeks month|months quarter|quarters yr|yrs|year|years cycles|cycle "
    "kilocycles|kcycles megacycles revolutions|revs miles km|kilometers|kilometres",
    "temperature": "c|degc|celsius|centigrade k|degk|kelvin|kelvins f|degf|fahrenheit",
    "voltage": "v|volt|volts|vdc kv|kilovolt|kilovolts mv|millivolts",
    "current": "a|amp|amps|ampere|amperes ma|milliamps",
    "field": "kvpermm vpermm vperm mvpercm",
    "humidity": "percent|pct|percentrh fraction",
    "pressure": "pa kpa mpa gpa psi ksi bar",
    "force": "n|newtons kn lbf kg",
    "length": "mm|millimeters|millimetres cm|centimeters|centimetres inch|inches",
    "frequency": "hz khz rpm",
    "power": "w|watts kw",
}
"""The units of each quantity. The spellings of a unit are joined by "|", the standard one first."""

PLURALS = {
    "h": "hours",
    "min": "minutes",
    "s": "seconds",
    "d": "days",
    "wk": "weeks",
    "month": "months",
    "quarter": "quarters",
    "yr": "years",
}

MULTIPLES = {
    "thousand": r"thousands?|\b(kilo|k)\b|(?<![\d,])(1[, ]?)?000s?(?![,\d])|1e\+?0?3|10(\^3|³)",
    "million": r"millions?|\b(mega|mio)\b|(?<![\d,])1[, ]?000[, ]?000(?![,\d])|1e\+?0?6|10(\^6|⁶)",
    "": r"hundreds?|billions?|(\bx|[×*/]) ?\d|\b10[\^⁰-⁹²]|\b1e\+?\d|\d0s\b",
}
"""How a header, in lower case, multiplies its unit of time. Other multiples have no name."""

QUANTITIES = {name: name for name in UNITS if name != "time"} | {
    "temp": "temperature",
    "volt": "voltage",
    "volts": "voltage",
    "rh": "humidity",
    "relativehumidity": "humidity",
    "electricfield": "field",
    "freq": "frequency",
}
"""The quantity that each name of a stress means."""

STRESSES = {
    "temperature": "t[jac]|tj(unction)?|tamb",
    "thermal swing": "deltat|dt|δt|temp(erature)?(range|swing)",
    "voltage": "v(dd|cc|gs|ds|in|bias|stress|g|d)|bias",
    "humidity": ".*percentrh",
    "pressure": "stress",
    "force": "load|torque",
    "strain": "strain",
    "vibration": "vibration|grms",
    "speed": "speed",
    "radiation": "uv|irradiance|dose",
}
"""Other names of stresses, by quantity. Unlike `QUANTITIES`, they are not synonyms in a model."""

_BOUND = "(time|age|bound|limit|endpoint)?"
_AT = "(time|hours|days|months|cycles|miles)at(the)?"
_TRUNCATION = "trunc(ation|ated)?(time|age|point|limit|at)?"
_NUMBER = "(number|num|no|n|qty|count|total|units|cumulative|cum|new)*(of)?"
_OF_UNITS = "(count|qty|number|units|times?)?"
_DAMAGED = "failed|failing|cracked|broken|fractured|ruptured|leaking|leaked|damaged|defective|dead"
_SOUND = "passed|passing|good|ok|working|functional|intact|alive"
_LOT = "(wafer)?(lot|batch|leg|cell|split)"
_NUMBERED = "(id|no|nr|name|number|code)?"

ROLES = {
    "time": "((failure|fail|test|life|survival|run|running|operating|event|elapsed|observed"
    "|breakdown|censoring|exit|stateend)?times?|life|lives|lifetimes?|ttf|tbd|timetof(or|per)s"
    "|timefailed|(exit|failure)age|ageat(exit|failure)"
    "|(time|hours|cycles|days|minutes)(to|at|of|on|in)(fail|failure|event|breakdown|test))",
    "event": "(is|right)?(events?|status|state|failed|failures?|fail|censored|censor|censoring"
    "|cens|suspended|survived|outcome|result|dead|died|runout|(state)?f(per|or)s)"
    "(code|flag|indicator|type|status)?",
    "lower": f"(time|t|interval)?(lower|left|start|begin|from){_BOUND}|lastinspect(ed|ion)|time1"
    f"|{_AT}start",
    "upper": f"(time|t|interval)?(upper|right|end|stop|to){_BOUND}|time2|{_AT}end",
    "count": "(unit)?counts?|qty|quantity|frequencies|numberin(state|group)"
    "|(number|num|no|n)(of)?(units|items|devices|specimens|samples|parts|events|observations)",
    "entry": f"(delayed|late)?(entry|entered|enter)(time|age)?|(left|l|lower)?{_TRUNCATION}"
    "|trunc(ation|ated)?(left|lower)|(age|time|hours)at(study)?(entry|enroll?ment)",
    "right_truncation": f"(right|r|upper){_TRUNCATION}|trunc(ation|ated)?(right|upper)",
    "profile": "(stress|step)?profile(name|id)?",
    "failures": f"{_NUMBER}(failures|fails?|rejects?|rejected|deaths|defects|{_DAMAGED}"
    f"|(not|non)({_SOUND})){_OF_UNITS}",
    "survivors": f"{_NUMBER}(suspensions?|suspended|(right)?censored|removed|removals?|withdrawn"
    f"|withdrawals|survivors|survived|surviving|pass|remaining|runouts?|{_SOUND}"
    f"|(not|non|un)({_DAMAGED})){_OF_UNITS}",
    "on_test": f"{_NUMBER}(ontest|intest|atrisk|entering|inspected|tested|started|samplesize"
    "|(lot|batch|group)size|samples?|ss|devices|units|qty|quantity|count|total|n|nrisk"
    "|shipped|shipments?|sold|sales|inservice)|qty(in|tested|ontest)",
}
"""The usual headers for each role."""

WEAK_ROLES = {
    "time": "age|duration|distance|mileage|(read(out|point)|inspection)(time|point)?",
    "event": ".*(status|censor|suspen|failed|failures).*",
    "mode": "(fail(ure)?)?(modes?|cause|mechanism|reason)(offailure|code)?|rootcause|failuretype",
    "count": "n|num|number|units|freq|frequency|weights?|wt|.*counts?",
    "entry": "(initial|starting|prior)(age|hours)|ageat(the)?(start|first).*",
}
"""Headers that often mean something else. They count only where no usual header is found."""

BOUNDS = (
    ("t1", "t2"),
    ("l", "r"),
    ("tl", "tr"),
    ("tl", "tu"),
    ("lo", "hi"),
    ("low", "high"),
    ("ltime", "rtime"),
    ("lb", "ub"),
)
"""Pairs of headers that name the two bounds on life, in a table with no other times."""

XCN = ("x", "xl", "xr", "c", "n", "tl", "tr")
XCN_CODES = {"0": "failed", "1": "survived", "-1": "left", "2": "interval"}

STEPS = {
    "start": "(step|time)?(start|starts|begin|from)(time|at)?",
    "duration": "(step)?(duration|dwell|hold)(time)?|steplength",
    "end": "(step|time)?(end|ends|stop|to|until)(time|at)?",
    "profile": ROLES["profile"],
    "step": "(step|segment)(no|number)?",
}
"""The usual headers in a table of steps."""
RATES = ("ramp", "rate", "slope")

NAMES = {
    "condition": r"([xz]|stress|level|factor)\d*|.*(group|accel|treat|stress|condition|subset).*"
    f"|use|({_LOT}|vendor|supplier|design|material|method|load|product){_NUMBERED}",
    "unit of time": "(time)?units?(oftime)?",
    "variable": "[xzn]",
    "lot": f"(test|production)?({_LOT}|group){_NUMBERED}",
    "identity": r".*serial.*|sn|spern|id|no|nr|index|unnamed\d*"
    "|(unit|sample|specimen|device|part|item|row|dut|led|test|run)(id|no|nr|number)?",
    "one unit": ".*serial.*|sn|spern|id|vin|(unit|specimen|dut|system|machine|engine|vehicle|asset"
    "|subject)(id|no|nr|number)?|(sample|device|part|item|equipment|pump|patient)id",
    "remark": "remarks?|notes?|comments?|operator|technician|tester|initials|by|.*date.*"
    "|(wafer|board|rack|slot|socket|channel|position|station|chamber|oven|rev|revision)(id|no|nr)?",
    "of a failure": "(fail(ure)?)?(modes?|cause|mechanism)(offailure|code)?|dateoffailure"
    "|fail(ure|ed)?(reason|date|on|location|site|part|component|type|description|analysis)"
    "|rootcause|(fault|defect|symptom)(type|code|description)?",
    "failure times": "failuretimes?|timetofailure|times?failed",
    "survivor times": "censor(ing)?times?|times?(suspended|censored)",
    "failure count": "(number|num|no|n|qty|count)?(of)?(failures|fails)"
    "|(number|num|no|n|qty|units)(of)?failed",
    "short count": "f|w|c|cnt",
    "scheme": "ri?|(censoring|removal)?scheme",
    "end of test": "(test|study)?(end|ended|stop|stopped)(time|at|oftest)?|(test)?duration"
    "|censor(ing)?time",
    "side of truncation": "trunc(ation)?(type|side|kind|code|direction)",
    "either truncation": _TRUNCATION,
    "true if survived": "(is|right)?"
    "(censored|suspended|suspension|survived|alive|running|runout|passed)",
    "true if failed": "(is|has)?(fail|failed|failure|broken|dead|event)(flag|indicator)?",
    "total": "(grand|sub)?(tota(l|ls|le|les|al)|sum|summe|somme|gesamt|gesamtsumme)|[合总總][计計]",
}
"""Whole headers that say what kind of column stands under them."""

MENTIONS = {
    "failure": "fail",
    "age": "age",
    "start": "start",
    "serial": "serial|^sn$|^vin$",
    "entry": "^age|entry|enter|start|initial|prior|previous|install",
    "last inspection": "^lastinspect",
    "inspection": "read|inspect",
    "removal": "suspen|censor|remov|withdr|runout",
    "withdrawal": "remov|withdr",
    "verdict": f"pass|{_SOUND}|(not|non|un)({_DAMAGED})",
    "still on test": "ontest|intest|risk|entering|remaining",
    "several": "failures|fails|rejects|deaths|defects|^(number|num|no|n|qty|count|total|cum|new)",
    "a number of": "^(number|num|no|n|qty|count)|(count|qty|number)$",
    "running total": "cum",
    "new": "^new",
    "total": "total",
    "fraction": "percent|pct|fraction",
    "either code": r"cens|susp|surviv|alive|running|runout|pass|result|not|unfail|^c$|\d",
    "sequence": "repair|visit|step|read|inspect|seq|event|fail|cycle|measure|date|order",
    "truncation": "trunc|^t[lr]$",
    "shipment": "ship|sold|sale|deliver|inservice|built|produc",
    "first date": "start|begin|began|install|commission|service|^from|(^|date|time)(in|on)$",
    "failure date": "fail|return|broke",
    "last date": "end|stop|finish|remov|suspen|censor|lastseen|^to|until|(^|date|time)(out|off)$",
}
"""Parts of headers that say something of the column under them."""

INVERSES = ("inv", "inverse", "reciprocal", "recip", "per")

NEGATIONS = ("not", "non", "un", "no")

STATUSES = {
    "failed": "f fail fails failed failure exact event observed dead died death broken uncensored "
    "notcensored broke fractured ruptured cracked nok notok ng",
    "survived": "s c p r rc + censored censor cens cen suspended suspension suspend susp sus "
    "right rightcensored survived survivor surv running alive working removed withdrawn runout "
    "unfailed notfailed nofailure pass passed ok uf unfail nf nofail rightcens unbroken intact "
    "uncracked notcracked stillrunning stillworking didnotfail dnf nobreak surviving functional "
    "operating eot endoftest",
    "left": "l lc left leftcensored",
    "interval": "i ic interval intervalcensored",
}
"""The codes for each status."""

LETTERS = ({"f", "s"}, {"f", "c"}, {"f", "p"})
"""Pairs of letters that are a status under any header."""

INCONCLUSIVE = {"ok", "pass", "passed", "operating", "functional", "working", "nf", "uf"}
"""Codes for a survivor that may only record a check on the sample."""

# Spreadsheets save TRUE and FALSE in their own language.
TRUE = {"1", "true", "t", "yes", "y", "wahr", "ja", "vrai", "oui", "verdadero"}
FALSE = {"0", "false", "f", "no", "n", "falsch", "nein", "faux", "non", "falso"}
TICKS = {"x", "✓", "✔", "✗", "×"}

PHRASES = {
    "survivor": r"\b(run ?-?outs?|censored|suspen(ded|sion)|surviv(ed|ors?|ing)|unfailed|unbroken"
    r"|withdrawn|no (failure|break)|(did )?not (fail|break)\w*|removed|test (ended|stopped)"
    r"|still (running|working|ok|alive|in service|on test))\b",
    "one is a failure": r"1\s*[=:]\s*fail|fail\w*\s*[=:]\s*1",
    "of survivors": "(right[ _]?)?censor[a-z]*|suspen[a-z]*|surviv[a-z]*",
    "of failures": "fail[a-z]*",
    "total": r"(\b|sub)(tota(l|ls|le|les|al)|sum|summe|somme|gesamt\w*|overall|combined)\b|^all\b"
    "|[合总總][计計]|Σ",
    "mean": r"^(mean|average|avg|mittelwert|moyenne)\b",
    "mean life": r"^mt[tb]f\b",
    "median": r"^median\b",
    "deviation": r"^(st(an)?d?(ard)?\.? ?dev\w*|std|s\.?d)\b",
    "variance": r"^var(iance)?\W*$",
    "statistic": r"^(n|count|range|(min|max)(imum)?|c\.?o?v|coeff\w*|geo(metric)?\.? ?mean"
    r"|[bl](10|50|[15] life)|beta|eta|shape|scale|slope|mu|sigma|s\.?e\.?m?|std?\.? ?err\w*)"
    r"( life)?( ?[(\[].*)?\W*$",
}
"""Phrases to look for in text as it was written, in any letter case."""

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
