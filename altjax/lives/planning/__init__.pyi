from . import estimability as estimability
from . import exact as exact
from . import life_test as life_test
from . import outcomes as outcomes
from . import same_test as same_test
