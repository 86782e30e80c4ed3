"""The public names, for type checkers and editors. At run time each loads on first use."""

from r_bridge.convert import from_r as from_r
from r_bridge.convert import to_r as to_r
from r_bridge.errors import RError as RError
from r_bridge.errors import RUnavailableError as RUnavailableError
from r_bridge.errors import RWarning as RWarning
from r_bridge.limma import squeeze_var as squeeze_var
from r_bridge.lme4 import glmer as glmer
from r_bridge.lme4 import lmer as lmer
from r_bridge.metafor import rma as rma
from r_bridge.normal_means import ebnm as ebnm
from r_bridge.report import Report as Report
from r_bridge.validation import validate as validate
