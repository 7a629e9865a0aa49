"""How data are read for a forecast, which starts where a fit stops: at each subject's last row."""

from collections.abc import Collection

from msm_cli.data.needs import Needs
from msm_cli.notices import Notice
from msm_cli.spec.schema import Spec
from msm_cli.spelling import fold


def reading_spec(spec: Spec, headers: Collection[str] = ()) -> Spec:
    """Without what describes the fitted study and no one subject: its sampling, and a common end of follow-up."""
    unused = ["weight", "cluster", "strata", "count"]
    if spec.data.imputation and fold(spec.data.imputation) not in set(map(fold, headers)):
        unused.append("imputation")
    if _has_common_end(spec):
        unused.append("follow_up_end")
    data = spec.data.model_copy(update=dict.fromkeys(unused))
    return spec.model_copy(update={"data": data, "bootstrap": spec.bootstrap.model_copy(update={"strata": None})})


def _has_common_end(spec: Spec) -> bool:
    needs = Needs(spec)
    return spec.data.follow_up_end is not None and not (needs.end_name and needs.columns([needs.end_name]))


def common_end_notices(spec: Spec) -> list[Notice]:
    if not _has_common_end(spec):
        return []
    text = (
        f"data.follow_up_end ({spec.data.follow_up_end}) is the fitted study's, and is not applied: each forecast "
        "starts at the subject's last row. For one who is known to be alive later, add a row that says so."
    )
    return [Notice("follow_up_end_not_applied", text)]
