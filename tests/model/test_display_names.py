import pytest

from msm_cli.errors import InputError
from msm_cli.model.display_names import DisplayNames, check_labelled_levels
from msm_cli.model.facts import DataFacts
from msm_cli.spec.load import spec_from_text

SPEC = """
states: [well, ill, dead]
data: {exact_entry: [dead]}
defaults: {covariates: [educ, male, bmi]}
transitions: [well -> ill, well -> dead, ill -> dead]
profiles: {male: {male: 1}, old: {male: 0}}
labels:
  ill: With disability
  old: The old
  bmi: BMI
  male: {levels: {0: Women, 1: Men}}
  educ: {name: Education, levels: {1: Primary, "a - b, c": Mixed}}
"""
NAMES = DisplayNames.of(spec_from_text(SPEC))


@pytest.mark.parametrize(
    ("method", "plain", "shown"),
    [
        ("state", "ill", "With disability"),
        ("state", "marginal", "marginal"),
        ("transition", "well -> ill", "well -> With disability"),
        ("term", "educ(1):bmi", "Education (Primary) × BMI"),
        ("term", "educ(2)", "Education (2)"),
        ("term", "male", "male (Men)"),
        ("term", "smooth(bmi)", "smooth(BMI)"),
        ("term", "a(1):b", "a(1):b"),
        ("profile", "male", "male"),
        ("profile", "older", "older"),
        ("profile", "male=1.0, old - male=0, old", "Men, The old - Women, The old"),
        ("profile", "educ=a - b, c / educ=1", "Education = Mixed / Education = Primary"),
        ("profile", "bmi=-2; educ=(1 40%, 2 60%); x=1", "BMI = -2; Education = (Primary 40%, 2 60%); x=1"),
    ],
)
def test_labels_stand_for_plain_names(method, plain, shown):
    assert getattr(NAMES, method)(plain) == shown


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("labels.wel=Well", "Did you mean 'well'"),
        ("labels.ill.levels.1=One", "not a covariate"),
        ("labels.well=With disability", "would both be shown as"),
        ("labels.male.levels.0=Men", "would both be shown as"),
        ("labels.well={}", "empty"),
        ("quiet=[not_converge]", "Did you mean 'not_converged'"),
    ],
)
def test_what_cannot_be_shown_is_refused(override, message):
    with pytest.raises(InputError, match=message):
        spec_from_text(SPEC, overrides=[override])


def test_a_label_goes_with_the_covariate_that_an_override_removes():
    spec = spec_from_text(SPEC, overrides=["defaults.covariates=[male]"])
    assert set(spec_from_text(spec.text).labels) == {"ill", "old", "male"}


def test_a_level_that_the_data_lack_is_refused():
    with pytest.raises(InputError, match="educ has no level 'a - b, c'. Its levels are: 1, 2"):
        check_labelled_levels(spec_from_text(SPEC), DataFacts(levels={"educ": ("1", "2")}))
