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
    "risk": "At-risk values, and the probabilities of each series' worst tenth and on the heat map",
    "news": "Why the at-risk values and probabilities changed since the previous fit",
    "projection_views": "The staff projection, the model's figures, and the 80% range around it",
    "projection_forecast": "Predictive quantiles, centred on the projection",
    "balance_of_risks": "The downside, the upside and the skew around the projection",
    "events": "The probability of each event",
    "event_causes": "The shocks that would bring each event about",
    "risk_drivers": "The parts of the at-risk values a year ahead, now and from past dates",
    "forecast": "Predictive quantiles",
    "nowcast": "Predictive quantiles up to the last date, for series that end early",
    "monthly_estimates": "Quarterly series month by month, with 68% bands",
    "density": "Predictive densities at the main horizons",
    "scenario_risk": "Each scenario's at-risk values and probabilities, and how likely it is",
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
    "backtest_events": "The backtest's Brier scores of events",
    "backtest_reliability": "How often events happened in the backtest, by their probability",
}
