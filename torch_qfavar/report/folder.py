"""The names in an output folder."""

FIT = "fit.nc"
REPORT = "report.html"
PREVIOUS = "previous.nc"
WORKBOOK = "tables.xlsx"
HISTORY = "history.csv"
ROUNDS = "rounds"  # the last fit of each round but the one in fit.nc
EDITED = "edited"  # outputs that someone had changed when they were replaced
PRIVATE = ".qfavar"
RECORD = f"{PRIVATE}/written.json"
UNREPORTED = f"{PRIVATE}/unreported.nc"  # a fit, until its report is in the folder
TABLES = {
    "risk": "At-risk values, and the probability of the worst tenth of each series' history",
    "news": "Why the at-risk values and probabilities changed since the previous fit",
    "forecast": "Predictive quantiles",
    "nowcast": "Predictive quantiles up to the last date, for series that end early",
    "density": "Predictive densities at the main horizons",
    "scenario_risk": "Each scenario's at-risk values and probabilities, and its plausibility",
    "scenarios": "Each scenario's predictive quantiles",
    "factors": "Factors, with 68% bands",
    "fitted": "Fitted quantiles, with 68% bands",
    "risk_response": "How each shock changes the predictive quantiles, with 68% bands",
    "links": "What a source does to an indicator in the same country, with 95% bands",
    "spillovers": "How a shock in one country changes another's at-risk value, with 68% bands",
    "irf": "Generalised responses of the globals and factors, with 68% bands",
    "irf_country": "Generalised responses of each series' quantiles, with 68% bands",
    "fevd": "Generalised shares of forecast-error variance, for the globals and factors",
    "fevd_country": "Generalised shares of forecast-error variance, for each series' quantiles",
    "historical_decomposition": "What each recursive shock contributed at each date",
    "connectedness": "The share of each target's forecast-error variance from each source",
    "connectedness_indices": "What each global and factor gives to and takes from the others",
    "commonality": "The R² of each series on its indicator's factors",
    "checks": "By indicator: in-sample coverage, crossing of factors, and R-hat",
    "backtest_summary": "The backtest's scores",
}
