import pytest

from msm_cli.likelihood.likelihood import subject_batches


@pytest.mark.parametrize(
    ("n_subjects", "are_light", "count"),
    [(600, True, 1), (40_000, True, 10), (320_000, True, 32), (1_000_000, True, 62), (1_000_000, False, 245)],
)
def test_only_large_panels_of_light_subjects_get_larger_batches(n_subjects, are_light, count):
    batches = subject_batches(n_subjects, are_light)
    assert len(batches) == count
    assert [batch.start for batch in batches] + [n_subjects] == [0] + [batch.stop for batch in batches]
