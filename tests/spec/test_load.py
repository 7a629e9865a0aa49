import json
import math
import pickle
import random
import subprocess
import sys

import jsonschema
import numpy as np
import pytest
import yaml

from msm_cli.errors import InputError
from msm_cli.expressions.expression import parse
from msm_cli.spec.json_schema import json_schema
from msm_cli.spec.load import load_spec, spec_from_text

STATES = "states: {well: 1, ill: 2, dead: 3}\n"
DATA = "data: {exact_entry: [dead]}\n"
TRANSITIONS = "transitions: [well -> ill, well -> dead, ill -> dead]\n"
PLAIN = STATES + DATA + TRANSITIONS
RICH = """\
# Most of what a spec can say.
title: Étude
constants: {k: 2}
states:
  well: 1
  ill: [2, 3]
  lost:
  dead: 4
data:
  time: age
  exact_entry: dead
  censored: {99: alive}
  continuous: state == 4 and time_since_previous <= 2
  na: {x: [-9, '']}
  events: {4: died}
derive:
  age: age0 + months / 12
  since: age - first(age)
  late: treated * (since > k)
  long: time_in_state > 1
defaults:
  hazard: {form: spline, knots: [60, 70, 80, 90], lambda: [1, 1e2]}
  covariates: [x, late]
transitions:
  well->ill: {hazard: weibull, add_covariates: ["x : sex", {smooth: bmi, size: 5}]}
  well → lost:
  well -> dead: {covariates: []}
  ill -> dead: {covariates: long}
  lost -> dead:
    equals: k * q(ill, dead) / 4
constraints:
  - {equal: intercept, transitions: [any -> dead]}
  - {fix: x, value: 0}
time: {grid: fixed, step: 0.5, evaluate: left}
fit: {starts: [{well -> ill: {intercept: -2}}], tolerance: 1e-6}
missing: {model: selection, covariates: [previous_missing], states: {ill: {covariates: [z]}}}
onset: {method: impute, imputations: 5, covariates: [school], healthy_at: 40}
profiles:
  typical: {x: 010, sex: no}
simulate: {subjects: 10}
"""


def refusal(text, *overrides):
    with pytest.raises(InputError) as caught:
        spec_from_text(text, overrides=overrides)
    return str(caught.value)


def test_normalised_forms():
    spec = spec_from_text(RICH)
    assert spec.states == {"well": ("1",), "ill": ("2", "3"), "lost": (), "dead": ("4",)}
    assert spec.graph.moves == ((0, 1), (0, 2), (0, 3), (1, 3), (2, 3))
    assert spec.exact_entry == 0b1000
    assert spec.data.censored == {"99": ("well", "ill", "lost")}
    assert spec.data.events == {"dead": "died"}
    assert spec.data.na == {"x": ("-9", "")}
    onset, loss = spec.transitions["well -> ill"], spec.transitions["well -> lost"]
    assert (onset.hazard.form, onset.covariates[:3], onset.covariates[3].size) == ("weibull", ("x", "late", "x:sex"), 5)
    assert (loss.hazard.size, loss.hazard.smoothing) == (4, (1.0, 100.0))
    assert spec.transitions["well -> dead"].covariates == spec.transitions["lost -> dead"].covariates == ()
    assert spec.constraints[0].transitions == ("well -> dead", "ill -> dead")
    assert spec.profiles == {"typical": {"x": "010", "sex": "no"}}
    assert spec.fit.starts == ({"well -> ill": {"intercept": -2}},)
    assert spec.text == RICH


def test_names_and_what_moves():
    spec = spec_from_text(RICH)
    assert spec.hazard_names == ("x", "late", "sex", "bmi", "long")
    assert spec.record_names == ("z", "previous_missing")
    assert spec.first_row_names == ("school",)
    assert spec.sources("late") == {"late", "treated", "since", "k", "age", "first(age)"}
    assert [name for name in ("x", "late", "long", "age", "months") if spec.depends_on_time(name)] == [
        "late",
        "long",
        "age",
    ]
    assert set(spec.panel_names) == {
        *("x", "late", "sex", "bmi", "z", "previous_missing", "school", "treated", "since", "age", "first(age)")
    }
    assert spec.expanded("late") == parse("treated * (age - first(age) > k)")
    assert spec.expanded("age") == parse("age")
    assert list(filter(spec.uses_time_in_state, spec.transitions)) == ["ill -> dead", "lost -> dead"]
    assert spec.semi_markov
    assert not spec_from_text(PLAIN).semi_markov


def test_pickles_and_copies():
    spec = spec_from_text(RICH)
    copy = pickle.loads(pickle.dumps(spec))
    assert (copy, copy.text) == (spec, RICH)
    assert spec.model_copy(update={"constants": {"k": 4.0}}).equalities["lost -> dead"][0] == 0


def test_scalars_are_typed_by_the_schema():
    spec = spec_from_text(
        "states: [no, on, 010, 1:2]\ndata: {exact_entry: [], na: [null, NULL, .], follow_up_end: 2005-12-31}\n"
        "transitions: [no -> on, {on -> 010: {hazard: weibull}}, 010 -> 1:2]\nseed: 010\nintervals: {draws: 1e3}"
    )
    assert spec.states == {name: (name,) for name in ("no", "on", "010", "1:2")}
    assert (spec.data.na, spec.data.follow_up_end) == (("null", "NULL", "."), "2005-12-31")
    assert (spec.seed, spec.intervals.draws) == (10, 1000)
    assert spec.with_overrides(["seed=9007199254740993"]).seed == 9007199254740993
    assert spec.with_overrides(["data.continuous=true"]).data.continuous == parse("1")
    assert spec.with_overrides(["data.continuous=false"]).data.continuous is None


def test_chains_of_equalities():
    spec = spec_from_text(
        "states: [a, b, lost one]\nconstants: {k: 3}\ntransitions:\n"
        "  a -> b: {equals: 'k * q(b, a) / (q(a, lost one) / 2)'}\n"
        "  b -> a: {equals: 'q(a -> lost one) * q(\"lost one\", a) * q(lost one, a) / 12'}\n"
        "  a -> lost one:\n  lost one -> a:\n"
    )
    assert spec.equalities["a -> b"] == (pytest.approx(math.log(0.5)), {"lost one -> a": 2})


def test_aliases_and_merges():
    text = "transitions:\n  well -> ill: &own {hazard: weibull, covariates: [x]}\n  well -> dead: *own\n"
    text += "  ill -> dead: {<<: *own, hazard: gompertz}\n"
    spec = spec_from_text(STATES + DATA + text, overrides=["transitions.well -> ill.covariates.0=y"])
    found = [(own.hazard.form, *own.covariates) for own in spec.transitions.values()]
    assert found == [("weibull", "y"), ("weibull", "x"), ("gompertz", "x")]


def test_a_mapping_is_the_same_spec_as_its_yaml():
    content = yaml.safe_load(PLAIN) | {"seed": np.int64(3), "life_expectancy": {"at": np.arange(2.0), "until": 1e20}}
    spec = load_spec(content)
    assert spec == spec_from_text(PLAIN + "seed: 3\nlife_expectancy: {at: [0, 1], until: 1e20}")
    assert spec_from_text(spec.text) == spec
    with pytest.raises(InputError, match="title: .* not set"):
        load_spec(content | {"title": {1}})
    content["simulate"] = content
    with pytest.raises(InputError, match="nested"):
        load_spec(content)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_files_as_editors_save_them(tmp_path, encoding):
    text = RICH.replace("→", "–>").replace("\n  ", "\n\xa0\xa0").replace("\ndata:", "\n\t\ndata:").replace("\n", "\r\n")
    (path := tmp_path / "my model.yaml").write_bytes(text.encode(encoding))
    spec = load_spec(path)
    assert (spec, spec.name) == (spec_from_text(RICH), "my model")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "No such file"),
        (b"", "empty"),
        (b"id,time\n1,0\n", "data file"),
        pytest.param(b"\x81\x00\xff", "not a text file", id="binary"),
    ],
)
def test_files_that_are_not_specs(tmp_path, content, words):
    if content is not None:
        (tmp_path / "spec.yaml").write_bytes(content)
    with pytest.raises(InputError, match=words):
        load_spec(tmp_path / "spec.yaml")


def test_an_error_shows_every_problem_with_its_line():
    assert refusal(PLAIN + "level: 95\ndefaults: {hazzard: weibull}") == (
        "spec, line 4: level: This must be below 1, not 95.\n"
        "    level: 95\n"
        "           ^\n"
        "spec, line 5: defaults.hazzard: Unknown key 'hazzard'. Did you mean 'hazard'?\n"
        "    defaults: {hazzard: weibull}\n"
        "               ^"
    )


@pytest.mark.parametrize(
    ("path", "start"),
    [
        (("transitions", "well -> lost", "values"), "line 26: transitions.well -> lost.values"),
        (("transitions", "well -> lost", "hazard", "knots"), "line 22: defaults.hazard.knots"),
        (("transitions", "well -> ill", "covariates", 1), "line 23: defaults.covariates.1"),
        (("transitions", "well -> ill", "covariates", 3), "line 25: transitions.well -> ill.add_covariates.1"),
        (("constraints", 1, "fix"), "line 33: constraints.1.fix"),
    ],
)
def test_later_layers_can_point_at_a_key(path, start):
    assert str(spec_from_text(RICH).error(path, "No.")).startswith(f"spec, {start}: No.\n")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("seed: 1\nseed: 2", "given twice (first on line 4)"),
        ("where: x", "goes under 'data'"),
        ("title:", "no value"),
        ("initial_state:", "Write {}"),
        ("level: .nan", "Expected a number"),
        ("level: 0,9", "decimal point"),
        ("seed: 1.5", "whole number"),
        ("version: 2", "Expected 1"),
        ("---\nseed: 2", "one YAML document"),
        ("derive:\n\ta: b", "tabs"),
        ("```", "Markdown"),
        ("derive:\n  a: 'x' == b", "in quotes"),
        ("derive:\n  a: !b", "'not'"),
        ("derive:\n  a: *b", "alias"),
        ("derive:\n  a: [b]", "in quotes"),
        ("derive:\n  a: “b + 1”", "curly"),
        ("derive: {a: max(b, c)}", "in quotes"),
        ("derive: {a: b, b: 1}", "before it is derived"),
        ("derive: {a: first(a)}", "from itself"),
        ("derive: {time_in_state: 1}", "built-in"),
        ("derive: {a: 1}\nconstants: {a: 1}", "also a constant"),
        ("derive: {a: first(time_in_state)}", "cannot take"),
        ("derive: {id: first(x)}", "subject cannot"),
        ("derive: {time: time_since_previous}", "only in 'data.continuous'"),
        ("derive: {a: previous_missing}\ndefaults: {covariates: [a]}", "derived from previous_missing"),
        ("derive: {a: Time / 2}\ndefaults: {covariates: [a]}", "derive.a: 'Time' and 'time' (the time column)"),
        ("initial_state: {covariates: [time_in_state]}", "only in the covariates of transitions"),
        ("constants: {k: 1}\ndefaults: {covariates: [k]}", "is a constant"),
        ("defaults: {hazard:weibull}", "space after the colon"),
        ("defaults: {values: {intercept: -1,6}}", "decimals with a point"),
        ("defaults: {hazard: weibul}", "Did you mean 'weibull'"),
        ("deathexact: 3", "R msm's. Here, use data.exact_entry"),
        ("defaults: {hazard: piecewise}", "needs breaks"),
        ("defaults: {hazard: {form: piecewise, breaks: [2, 1]}}", "must increase"),
        ("defaults: {hazard: {form: weibull, lambda: 1}}", "hazard.lambda: This has no effect"),
        ("defaults: {hazard: {form: spline, lambda: -1}}", "negative"),
        ("defaults: {hazard: {form: spline, penalty_order: 1}}", "no effect"),
        ("defaults: {hazard: {form: spline, size: 4, knots: [1, 2, 3]}}", "number of knots"),
        ("defaults: {covariates: [{smooth: x, basis: pspline, size: 3}]}", "at least 4"),
        ("defaults: {hazard: gompertz, covariates: [slope]}", "baseline term"),
        ("defaults: {covariates: ['a:b', 'b:a']}", "collinear"),
        ("defaults: {covariates: [first(x)]}", "under 'derive'"),
        ("defaults: {start: {intercept: 1}, values: {intercept: 1}}", "no effect"),
        ("constraints: [{equal: a, fix: b}]", "either"),
        ("constraints: [{fix: a}]", "Give the number"),
        ("constraints: [{equal: a, value: 1}]", "no effect"),
        ("constraints: [{equal: a, transitions: [any -> well]}]", "matches no transition"),
        ("constraints: [{equal: a, transitions: [any -> ill]}]", "at least two"),
        ("time: {step: 1}", "no effect"),
        ("time: {grid: visits}", "evaluate: left"),
        ("time: {grid: visits, evaluate: left, breaks: [1]}", "no effect"),
        ("time: {grid: fixed, evaluate: left}", "either 'step' or 'breaks'"),
        ("fit: {smoothing: reml}", "lambda: auto"),
        ("fit: {max_iterations: 0, starts: 2}", "no effect"),
        ("missing: {link: probit}", "model: selection"),
        ("missing: {codes: [1.0]}", "already has a meaning"),
        ("missing: {model: selection, states: {dead: {}}}", "absorbing"),
        ("onset: {healthy_at: 40}", "Markov model"),
        ("defaults: {clock: time_in_state}\nonset: {imputations: 5}", "method: impute"),
        ("defaults: {clock: time_in_state}\nonset: {first_row_is_entry: true, healthy_at: 1}", "no effect"),
        ("defaults: {clock: time_in_state}\nonset: {method: unconditional}", "healthy_at"),
        ("initial_state: {reference: il}", "Did you mean 'ill'"),
        ("misclassification: {states: {well: ill}}", "'first_state' is required"),
        ("misclassification: {states: {well: ill}, first_state: uncertain}", "initial_state"),
        ("misclassification: {states: {well: dead}, first_state: certain}", "absorbing"),
        ("misclassification: {states: {well: well}, first_state: certain}", "wrong records"),
        ("life_expectancy: {at: [70], until: 30}", "later than 70"),
    ],
)
def test_refused_keys(text, words):
    assert words in refusal(PLAIN + text)


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("states=[alive, dead]", "reserved"),
        ("states.ill=1.0", "already has a meaning"),
        ("states.ill=01", "'01' already has a meaning, under states.well. It is read as '1' is"),
        ("states={well: a, ill: A, dead: d}", "already has a meaning"),
        ("states={well: 1.1, ill: 1.10, dead: 2}", "already has a meaning"),
        ("inputs.beta=null", "no such key to remove"),
        ("scenarios.drug.wane=null", "no such key to remove"),
        ("life_expectancy={at: 1, until: 2, by: 'sex='}", "--set: life_expectancy.by: This key takes NAME"),
        ("states.other=9", "No transition leads to or from"),
        ("transitions=[well -> ill, well->ill]", "twice"),
        ("transitions=[well - ill]", "one arrow"),
        ("transitions.well -> well={}", "another state"),
        ("transitions.well -> il={}", "Did you mean 'ill'"),
        ("data.exact_entry=null", "exact_entry: [dead]"),
        ("data.exact_entry=[well]", "never entered"),
        ("data={exact_entry: [], undated: x}", "no effect"),
        ("data.censored.2=alive", "already has a meaning"),
        ("data.na=[3]", "already has a meaning"),
        ("data.events.gone=x", "neither a state"),
        ("data.state=time", "both the time and the state"),
        ("data.where='\"x > 1\"'", "is text"),
        ("transitions.ill -> dead.equals=q(ill, dead)", "from itself"),
        ("transitions.ill -> dead.equals=q(well, dead) + 1", "only products"),
        ("transitions.ill -> dead.equals=-2 * q(well, dead)", "positive"),
        ("transitions.ill -> dead.equals=x * q(well, dead)", "not a constant"),
        ("transitions.ill -> dead.equals=q(dead, ill)", "not one of the transitions"),
        ("transitions.ill -> dead.equals=0.1", "no other hazard"),
        ("transitions.ill -> dead={equals: 'q(well, dead)', covariates: [x]}", "beside 'equals'"),
        # Slips in the override itself.
        ("seed", "key.path=value"),
        ("data.wher=null", "Did you mean 'where'"),
        ("derive.x=null", "no such key"),
        ("constants.K=2", "No expression uses"),
        ("transitions.ill -> well.hazard=weibull", "not one of the transitions"),
        ("data.exact_entry.2=ill", "numbered from 0"),
        ("data.exact_entry.0.x=1", "single value"),
    ],
)
def test_refused_overrides(override, words):
    assert words in refusal(PLAIN, override)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("#" * 500_001, "too big"),
        ("simulate: " + "[" * 100_000, "nested at most"),
        ("simulate: " + "[" * 30 + "]" * 30, "nested at most"),
        ("simulate: &a [*a]", "alias"),
        ("simulate: [&a0 x" + "".join(f", &a{n + 1} [*a{n}, *a{n}, *a{n}]" for n in range(18)) + "]", "too big"),
        ("simulate: [&a " + "x" * 100_000 + ", *a" * 10_000 + "]", "too big"),
        ("derive:\n  a0: time\n" + "".join(f"  a{n + 1}: a{n} * a{n}\n" for n in range(99)), "too big"),
        ("defaults: {hazard: {form: spline, size: 101}}", "at most 100"),
        (f"defaults: {{hazard: {{form: piecewise, breaks: {list(range(201))}}}}}", "at most 200"),
        ("intervals: {draws: 1e300}", "at most 1,000,000"),
        ("bootstrap: {replicates: 100001}", "at most 100,000"),
        ("".join(f"key{n}: 1\n" for n in range(500)), "more problems"),
    ],
    ids=lambda argument: argument[:20],
)
def test_limits(text, words):
    message = refusal(PLAIN + text)
    assert words in message
    assert len(message) < 10_000


def test_most_states():
    def ring(size):
        return {"states": list(range(size)), "transitions": [f"{n} -> {(n + 1) % size}" for n in range(size)]}

    assert load_spec(ring(60)).graph.living == 2**60 - 1
    with pytest.raises(InputError, match="at most 60"):
        load_spec(ring(61))


def test_overrides():
    original = spec_from_text(RICH)
    spec = original.with_overrides(
        [
            "transitions.well->lost.hazard.lambda=3",
            "transitions.well -> dead.values.spline.1=0.5",
            "transitions.well -> dead.values.dx(>=1.5)=1e-3",
            "constraints[1].value=2",
            "constraints.2={equal: late}",
            'data.where=x >= 1 and dx == "a.b"',
            "derive.bmi.sq=bmi ** 2",
            "title=",
        ]
    )
    assert spec.transitions["well -> lost"].hazard.knots == (60, 70, 80, 90)
    assert [own.hazard.smoothing for own in spec.transitions.values()][1:3] == [3, (1, 100)]
    assert spec.transitions["well -> dead"].values == {"spline.1": 0.5, "dx(>=1.5)": 0.001}
    assert (spec.constraints[1].value, spec.constraints[2].equal) == (2, "late")
    assert (spec.data.where, spec.derive["bmi.sq"]) == (parse("x >= 1 and dx == 'a.b'"), parse("bmi ** 2"))
    assert spec.title is None
    assert spec_from_text(spec.text) == spec
    assert original == spec_from_text(RICH)


def test_overrides_reach_into_shorthands():
    overrides = ["transitions.ill -> dead.hazard=spline", "transitions.ill -> dead.hazard.size=5", "time.step=null"]
    spec = spec_from_text(PLAIN, overrides=[*overrides, "transitions.well -> dead=null", "transitions.ill -> well={}"])
    assert list(spec.transitions) == ["well -> ill", "ill -> dead", "ill -> well"]
    hazard = spec.transitions["ill -> dead"].hazard
    assert (hazard.form, hazard.size) == ("spline", 5)


@pytest.mark.parametrize(
    ("before", "override", "after"),
    [
        ("rewards: {c: {per_move: {well -> ill: 1}}}", "rewards.c.per_move.well->ill=5", None),
        ("frailty: {transitions: {well -> ill: 1}}", "frailty.transitions.well->ill=5", None),
        ("fit: {starts: [{well -> ill: {intercept: 1}}]}", "fit.starts.0.well->ill.intercept=5", None),
        ("frailty: {}", "frailty.start.sd.a.b=5", "frailty: {start: {sd: {a.b: 5}}}"),
        ("", "study.probabilities.0={from: 0, to: 5}", "study: {probabilities: [{from: 0, to: 5}]}"),
        ("outcomes: {y: {family: normal}}", "outcomes.y.covariates=null", None),
    ],
)
def test_overrides_reach_into_every_block(before, override, after):
    expected = spec_from_text(PLAIN + (after or before.replace("1", "5")))
    assert spec_from_text(PLAIN + before, overrides=[override]) == expected


def test_a_rule_for_anyone_alive_is_not_taken_for_a_state_with_that_code():
    rules = "data.records=[{time: 0, state: well}, {time: end, state: alive}]"
    assert "also the code of 'well'" in refusal(PLAIN, rules, "states.well=Alive")
    one_living_state = ["states={well: alive, dead: dead}", "transitions=[well -> dead]"]
    assert spec_from_text(PLAIN, overrides=[rules, *one_living_state]).data.records[1].state == "alive"


def test_switching_method_takes_the_old_methods_keys_along():
    spec = spec_from_text(RICH, overrides=["missing.model=at_random", "onset.method=em", "time.grid=exact"])
    assert (spec.record_names, spec.first_row_names, spec.time.step) == ((), (), None)
    assert spec.onset.healthy_at == parse("40")
    assert spec_from_text(spec.text) == spec
    assert "no effect" in refusal(RICH, "missing.model=at_random", "missing.link=probit")


def test_an_override_that_every_transition_replaces_is_refused():
    overrides = [f"transitions.{label}.hazard=weibull" for label in ("well -> ill", "well -> dead", "ill -> dead")]
    assert "every transition has its own" in refusal(PLAIN, *overrides, "defaults.hazard=gompertz")


def test_loading_needs_no_heavy_library():
    code = f"from msm_cli.spec.load import *; import sys; spec_from_text({ascii(RICH)}); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "pydantic" in modules
    assert not {"numpy", "pandas"} & set(modules)


def test_json_schema():
    def is_valid(text):
        return validator.is_valid(json.loads(json.dumps(yaml.safe_load(text))))

    schema = json_schema()
    jsonschema.Draft202012Validator.check_schema(schema)
    validator = jsonschema.Draft202012Validator(schema)
    assert all(map(is_valid, [PLAIN, RICH, PLAIN + "derive:\nconstraints: {equal: x}"]))
    wrong = ["defaults: {hazzard: weibull}", "defaults: {hazard: weibul}", "level: 95", "title:", "time: {step: a}"]
    assert not any(is_valid(PLAIN + text) for text in wrong)
    for block in (schema, *schema["$defs"].values()):
        assert all(key["description"] for key in block["properties"].values())


def mutated(rng, text):
    pieces = [*"[]{}:,-\n\t '\"#&*!|>?.=~\0é\xa0", "null", "<<", "any", "1e999", "[]", "{}", "- ", "\n  "]
    for _ in range(rng.randint(1, 2)):
        start, source = rng.randrange(len(text)), rng.randrange(len(text))
        piece = rng.choice([*pieces, *[text[source : source + rng.randrange(20)]] * 10])
        text = text[:start] + piece + text[start + rng.choice([0, 1, 5]) :]
    return text


def test_any_text_gives_a_spec_that_survives_rewriting_or_an_input_error():
    rng, loaded = random.Random(3), 0
    for _ in range(2000):
        try:
            spec = spec_from_text(mutated(rng, RICH))
        except InputError:
            continue
        assert spec_from_text(spec.with_overrides([f"seed={spec.seed}"]).text) == spec
        loaded += 1
    assert loaded > 100


def paths(content, prefix=""):
    for step, item in content.items() if isinstance(content, dict) else enumerate(content):
        yield f"{prefix}{step}"
        if isinstance(item, dict | list):
            yield from paths(item, f"{prefix}{step}.")


def test_any_value_under_any_key_gives_a_spec_or_an_input_error():
    original, loaded = spec_from_text(RICH), 0
    values = ["null", "x", "-1", "[]", "{}", "[[x]]", "{x: }", "''", "[x, {}]"]
    rng = random.Random(4)
    for path in paths(yaml.safe_load(RICH)):
        for value in values:
            try:
                spec = original.with_overrides([f"{path}{rng.choice(['', '', '.0', '.x'])}={value}"])
            except InputError:
                continue
            assert spec_from_text(spec.text) == spec
            loaded += 1
    assert loaded > 50
