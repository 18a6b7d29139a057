"""What a monthly run costs after the fit: its file, its forecast, its news and its analyses.

python -m benchmarks.monitoring
"""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import torch_qfavar as qf
from benchmarks import common


def main() -> None:
    warnings.simplefilter("ignore")
    panel = common.paper_panel()
    old = qf.QFAVAR().fit(panel.select(end=panel.dates[-2]), seed=0, progress=False)
    new = qf.QFAVAR().fit(panel, seed=0, progress=False)
    with tempfile.TemporaryDirectory() as folder:
        new.save(file := Path(folder, "fit.nc"))
        print(f"{panel.name}; {common.hardware()}; fit.nc: {file.stat().st_size / 1e6:.0f} MB")
    fixed = {panel.globals[0]: 0}
    jobs = {
        "forecast(12)": lambda: new.forecast(12),
        "news(old, 12)": lambda: new.news(old, 12),
        **{
            f"A global fixed for {months} months": partial(new.forecast, months, conditions=fixed)
            for months in (12, 48, 120)
        },
        "growth_at_risk(horizon=12)": lambda: new.growth_at_risk("IP", horizon=12),
        "irf(level='country')": lambda: new.irf(level="country"),
        "risk_response()": lambda: new.risk_response(),
        "connectedness()": lambda: new.connectedness(),
        "historical_decomposition('country')": lambda: new.historical_decomposition("country"),
    }
    times = {
        name: common.median_seconds(lambda job=job: job().to_frame(), 3 if row < 2 else 1)
        for row, (name, job) in enumerate(jobs.items())
    }
    rows = ([name, f"{it:.2f}", f"{it / times['forecast(12)']:.1f}"] for name, it in times.items())
    common.print_table(["From the call to its frame", "Seconds", "In forecasts"], rows)


if __name__ == "__main__":
    main()
