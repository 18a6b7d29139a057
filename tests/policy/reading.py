import numpy as np


def paths(forecast, name):
    """One series' nowcast and forecast, by date and path."""
    table = forecast._whole
    return table.samples[table.cells_of(*table.panel._cell(name))]


def along(forecast, frame, name):
    """The same after its data, so that all series of one frequency have the same dates."""
    drawn, past = paths(forecast, name), frame[name].dropna().to_numpy()
    return np.vstack([np.repeat(past[:, None], drawn.shape[1], 1), drawn])


def euro_area(of):
    return 0.5 * of("DE") + 0.3 * of("FR") + 0.2 * of("IT")
