"""How big a spec may be. Each limit is far above real use, and keeps a mistake from costing hours or all the memory."""

# The text.
MAX_SPEC_BYTES = 500_000
MAX_SPEC_VALUES = 50_000  # keys and values, counting what an alias stands for each time that it is used
MAX_NESTING = 20  # lists and blocks inside each other

# Expressions.
MAX_EXPRESSION_LENGTH = 5_000  # characters
MAX_EXPRESSION_SIZE = 2_000  # numbers, names and operations, also once derived names are written out
MAX_EXPRESSION_DEPTH = 100
MAX_AGGREGATE_DEPTH = 3  # first(), last() and previous() inside each other
MAX_POWER = 100  # an exponent, or the number of hazards that `equals` multiplies
MAX_DERIVED = 500

# The model.
MAX_STATES = 60  # a set of states is a 64-bit mask
MAX_COVARIATES = 500  # in one list
MAX_INTERACTION = 6  # names in one interaction
MAX_COEFFICIENTS = 3_000  # a fit holds matrices of this size squared, and its time grows with the cube
MAX_CONSTRAINTS = 1_000
MAX_SPLINE_SIZE = 100
MAX_PENALTY_ORDER = 4
MAX_LAMBDAS = 100  # in one spline's list to search
MAX_HAZARD_BREAKS = 200
MAX_GRID_BREAKS = 10_000

# The work that is asked for.
MAX_TIMES = 1_000  # in one list of times to predict at
MAX_STARTS = 1_000
MAX_ITERATIONS = 1_000_000
MAX_DRAWS = 1_000_000
MAX_REPLICATES = 100_000
MAX_IMPUTATIONS = 10_000
MAX_SUBJECTS = 100_000_000  # in a simulated study
MAX_COUNTED_ROWS = 10_000_000  # that `data.count` may stand for, since each is held in memory
MAX_SIMULATED_ROWS = 50_000_000  # planned rows and moves, at up to 230 bytes each
MAX_SEED = 2**63 - 1  # the largest signed 64-bit integer

MAX_PROBLEMS_SHOWN = 20  # in one error
