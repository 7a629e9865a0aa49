"""One small model of each kind, with its true values and a design to simulate from."""

DESIGN = {
    "subjects": 250,
    "covariates": {"x": {"shares": {0: 0.5, 1: 0.5}}},
    "visits": {"every": 1, "until": 6},
    "follow_up": 7,
}
MOVES = {
    "well -> ill": {"covariates": ["x"], "values": {"intercept": -1.8, "x": 0.5}},
    "well -> dead": {"values": {"intercept": -2.5}},
    "ill -> dead": {"hazard": "gompertz", "values": {"intercept": -1.5, "slope": 0.1}},
}
MARKOV = {
    "states": {"well": 1, "ill": 2, "dead": 3},
    "data": {"exact_entry": ["dead"], "censored": {99: "alive"}},
    "transitions": MOVES,
    "profiles": {"a": {"x": 0}, "b": {"x": 1}},
    "life_expectancy": {"at": [0], "until": 7},
    "intervals": {"draws": 40},
    "simulate": DESIGN,
}


def with_exit(**settings):
    return MARKOV | {"transitions": MOVES | {"ill -> dead": settings}}


KINDS = {
    "markov": MARKOV,
    "spline": with_exit(
        hazard={"form": "spline", "knots": [0, 2, 4, 7]},
        values={"intercept": -1.2, "spline.1": 0.3, "spline.2": -0.2, "spline.3": 0.2},
    ),
    "selection": MARKOV
    | {"missing": {"model": "selection", "values": {"well": {"intercept": 2}, "ill": {"intercept": 0.8}}}},
    "misclassified": MARKOV
    | {
        "misclassification": {
            "states": {"well": ["ill"]},
            "first_state": "certain",
            "values": {"well as ill": {"intercept": -2.5}},
        }
    },
    "semi_markov": with_exit(covariates=["time_in_state"], values={"intercept": -0.9, "time_in_state": -0.2}),
    "weighted": MARKOV | {"derive": {"w": "1 + x"}, "data": MARKOV["data"] | {"weight": "w"}},
}
