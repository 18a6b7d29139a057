"""Weights between countries, as people save them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import torch_qfavar as qf
from tests.builders import build_panel
from torch_qfavar.data.neighbours import Neighbours

NAMES = ["DE", "NA", "GR"]
FLOWS = pd.DataFrame([[9.0, 1.5, 4.5], [2.0, 0.0, 0.0], [1200.5, 1200.5, np.nan]], NAMES, NAMES)
SHARES = [[0, 0.25, 0.75], [1, 0, 0], [0.5, 0.5, 0]]
TEXTS = {
    "plain": "country,DE,NA,GR\nDE,9,1.5,4.5\nNA,2,0,0\nGR,1200.5,1200.5,\n",
    "German": "\ufeff;DE;NA;GR\r\nDE;9;1,5;4,5\r\nNA;2;0;0\r\nGR;1.200,5;1.200,5;\r\n",
    "from R": '"DE"\t"NA"\t"GR"\n"DE"\t9\t1.5\t4.5\n"NA"\t2\t0\t0\n"GR"\t1200.5\t1200.5\tNA\n',
    "titled": "Trade,,,\n,EL,DEU,Namibia\nNAM,0,2,0\n Greece ,-,5,5\nDE,3,0,1\nSource: ours,,,\n",
}


@pytest.mark.parametrize("kind", TEXTS)
def test_a_text_file_gives_the_same_shares(kind, tmp_path):
    (file := tmp_path / "trade.csv").write_bytes(TEXTS[kind].encode())
    assert_allclose(Neighbours.of(file).among(NAMES), SHARES)


def test_so_do_frames_and_workbooks(tmp_path):
    with pd.ExcelWriter(file := tmp_path / "trade.xlsx") as book:
        pd.DataFrame({"Notes": ["Made up"]}).to_excel(book, sheet_name="About", index=False)
        FLOWS.to_excel(book, sheet_name="Flows", startrow=2)
    for given in (FLOWS, FLOWS.reset_index(), FLOWS.iloc[::-1], file, str(file)):
        assert_allclose(qf.QFAVAR(neighbours=given).neighbours.among(NAMES), SHARES)


def test_rows_are_normalised_over_the_panels_countries():
    assert_allclose(
        Neighbours.of(FLOWS).among(["NA", "DE", "FR"]), [[0, 1, 0], [1, 0, 0], [0, 0, 0]]
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (FLOWS.to_numpy(), "a frame or a file"),
        (FLOWS.reset_index(drop=True), "no names"),
        (-FLOWS, "row 'DE' and column 'NA' is -1.5"),
        (FLOWS.replace(2.0, "many"), "'many'"),
        (FLOWS.rename(index={"NA": "DEU"}), "'DEU' appears twice"),
        (pd.DataFrame(), "empty"),
        ("absent.csv", "absent.csv"),
    ],
)
def test_bad_weights_are_refused(given, message):
    with pytest.raises(qf.InputError, match=message):
        qf.QFAVAR(neighbours=given)


def test_countries_without_weights_are_named():
    model, how = qf.QFAVAR(lags=1, neighbours=FLOWS), {"draws": 8, "progress": False}
    with pytest.warns(qf.DataWarning, match="no weights for .?IT"):
        model.fit(build_panel(countries=("DE", "GR", "IT")), "vb", **how)
    with pytest.raises(qf.InputError, match="links none"):
        model.fit(build_panel(countries=("FR", "IT")), "vb", **how)
    with pytest.raises(qf.InputError, match="own_lag='adaptive'"):
        qf.QFAVAR.paper(neighbours=FLOWS)
