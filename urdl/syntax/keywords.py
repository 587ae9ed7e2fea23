"""The words of the language. A test holds these lists, the grammar and the editors' files in step."""

DECLARATIONS = (
    *("const", "let", "param", "domain", "state", "var", "input", "next", "output", "init"),
    *("for", "every", "at", "use"),
)
QUERIES = ("show", "check", "reach", "verify", "simulate", "plot", "margin", "sensitivity", "stepinfo", "tune")
STATEMENTS = DECLARATIONS + QUERIES

# These are followed by the names that they declare.
NAMING = ("const", "let", "param", "state", "var", "input", "output")

# These are followed by a body in braces.
BLOCKS = ("every", "at")
OPENING = ("for", *BLOCKS)

# These alone cannot be names.
RESERVED = ("in", "at", "during", "step", "using", "with", "as", "and", "or", "always", "never", "for", "where")

# Keywords of the grammar in one place each, and names everywhere else.
CONTEXTUAL = ("constant", "varying", "from", "to", "jitter", "within", "lme", "stable")

# Names to the grammar, which have a meaning until a declaration hides them.
SPECIAL_NAMES = ("others", "steady", "model", "coefficients", "alpha")
CONSTANTS = ("pi", "deg", "inf", "true", "false")
FUNCTIONS = (
    *("sqrt", "exp", "log", "sin", "cos", "tan", "abs"),
    *("step", "if", "mod", "min", "max", "table"),
    *("eye", "zeros", "ones", "diag", "transpose", "inv", "kron", "sum"),
    *("load", "interval", "star", "pade"),
)
DISTRIBUTIONS = ("uniform", "normal", "loguniform", "triangular", "beta")
