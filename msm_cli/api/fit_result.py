"""The result that users are given."""

from dataclasses import fields

from msm_cli.results.results import Results


class FitResult(Results):
    """A fit, with its `summary`, `estimates`, `covariance`, `state_table` and `life_expectancy`."""

    @classmethod
    def of(cls, results: Results) -> "FitResult":
        return cls(**{field.name: getattr(results, field.name) for field in fields(results)})

    def _repr_html_(self) -> str:
        """Notebooks call this. It is not on `Results`, which lies below the report's tables."""
        from msm_cli.report.notebook import notebook_html

        return notebook_html(self)
