"""One whole round's page, as a member of a board would use it."""

import io
import json
import re
import shutil
import subprocess
import threading
from types import SimpleNamespace
from xml.etree.ElementTree import fromstring

import matplotlib.image
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import torch_qfavar as qf
from tests.builders import build_panel, build_posterior
from tests.report.test_page import FAULTS, shown
from torch_qfavar.evaluation import export
from torch_qfavar.report import page as report_page
from torch_qfavar.report import runs
from torch_qfavar.report.contents import Contents
from torch_qfavar.report.request import Request

# Firefox would otherwise call its maker's services. `dump` prints to its standard output.
FIREFOX = {
    "browser.dom.window.dump.enabled": True,
    "network.dns.disabled": True,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "network.manage-offline-status": False,
}
PROBE = """<script>
addEventListener("load", async () => {
  const found = await (async () => {
    const faults = (FAULTS)();
    pick({ row: 0, column: 0 });
    const fan = document.querySelector("#fan figure");
    fan.querySelector("svg.chart").dispatchEvent(new KeyboardEvent("keydown", { key: "End" }));
    const read = readout.firstChild.textContent, { type } = await pngOf(fan);
    return { faults, read, type, linked: location.hash.includes("country=") };
  })().catch(String);
  dump(`\\nFOUND ${JSON.stringify(found)}\\n`);
});
</script>""".replace("FAULTS", FAULTS)


def made_up_panel():
    """It ends in October 2009. GDP is quarterly, and Ireland has no industrial production."""
    names = {"indicators": ("HICP", "IP", "GDP"), "countries": ("IT", "IE", "EA"), "globals": ()}
    frame = build_panel(119, **names).to_frame().drop(columns="IP.IE")
    frame = 100 * np.exp(((frame - frame.mean()) / 300).cumsum()).iloc[:-1]
    frame.loc[frame.index.month % 3 > 0, frame.columns.str.startswith("GDP")] = np.nan
    return qf.Panel.from_frame(frame, simulated=False).transform(
        dict.fromkeys(names["indicators"], "log_diff")
    )


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    out, panel = tmp_path_factory.mktemp("round"), made_up_panel()
    fit, previous = (
        qf.Fit(build_posterior(it, seed=seed, lags=1))
        for seed, it in enumerate((panel, panel.select(end="2009-08")))
    )
    record = qf.backtest(qf.Historical(), panel, "2006-03", 3, 3, measure="yoy", progress=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(export, "_plots", lambda *_: {})
        for name, text in export.backtest_files(record, "Historical").items():
            if isinstance(text, str):
                (out / name).write_text(text, "utf-8")
    options = {"previous": previous, "backtest": out, "measure": "annual_average"}
    scenarios = {"Dear": {"HICP.IT:yoy": {"2009-12": qf.Between(-50)}}}
    request = Request.of(panel, fit._posterior.specification, 6, scenarios=scenarios, **options)
    contents = Contents.of(fit, request)
    # An earlier round, from which December was one month further away.
    now = runs.of_this_run(contents.tables["risk"], request.units)
    earlier = now[now["horizon"] == 2].assign(data_to="2009-09", horizon=3, median=-7.0)
    contents.runs = pd.concat([earlier, now])
    (report := out / "report.html").write_text(report_page.render(contents), "utf-8")
    return SimpleNamespace(
        report=report, fit=fit, previous=previous, record=record, **contents.tables
    )


def at(visit, made, link, width=1280):
    return visit(made.report, width, f"#{link}")


def numbers(page, selector):
    return [float(it.strip("%")) for it in shown(page, selector)]


def read_out(page):
    heading, *lines = page.locator("#readout > *").all_text_contents()
    return heading, {it.rpartition(" ")[0]: float(it.split()[-1].replace("−", "-")) for it in lines}


def test_a_phones_first_screen_has_the_message_and_the_sections(visit, made):
    page = visit(made.report, 360)
    chance = made.risk.query("country == 'EA' and horizon == 6")["map_probability"].max()
    assert "the euro area" in page.inner_text("h1")
    assert f"is {100 * chance:.0f}%." in page.inner_text(".lead")
    assert page.locator("h1").bounding_box()["y"] < 150
    assert shown(page, "#heat tbody th") == ["Euro area", "Italy", "Ireland"]
    board = " ".join(shown(page, "header, main > section:not(#appendix)"))
    assert not re.findall(r"\w=|--\w|ELBO|quantile|factor|[Pp]lausib|HICP|\bIP\b|\bEA\b", board)
    page.click("nav >> text=Track record")
    page.wait_for_function("location.hash.includes('section=backtest')")
    bar, title = (page.locator(it).bounding_box() for it in ("#controls", "#backtest h2"))
    assert bar["y"] + bar["height"] <= title["y"] < 250
    assert page.evaluate(FAULTS) == []


def test_a_fan_gives_its_numbers_to_the_pointer_the_keyboard_and_in_tables(visit, made):
    page = at(visit, made, "indicator=HICP&country=IT&horizon=3")
    forecast = made.fit.forecast(8, (0.1, 0.25, 0.5, 0.75, 0.9))
    own = "indicator == 'HICP' and country == 'IT'"
    rolling = (
        forecast.measure("rolling_average").to_frame().query(own).set_index("horizon")["value"]
    )
    page.focus("#fan svg.chart")
    assert read_out(page)[0] == "Jan 2010"
    page.keyboard.press("ArrowRight")
    date, values = read_out(page)
    assert date == "Feb 2010"
    names = ["10% chance below", "25% chance below", "central forecast", "25% chance above"]
    assert_allclose([values[it] for it in names], rolling[4][:4], atol=0.051)
    page.hover("#fan svg.chart", position={"x": 2, "y": 100})
    assert (read_out(page)[0], [*read_out(page)[1]]) == ("Nov 2006", ["data"])
    assert_allclose(numbers(page, "#quantiles td"), rolling[[1, 2, 3, 6]], atol=0.051)
    annual = forecast.measure("annual_average").to_frame().query(own)
    assert shown(page, "#years tbody th") == ["2009"]
    assert_allclose(numbers(page, "#years td"), annual["value"], atol=0.051)


def test_arrows_and_waterfalls_compare_the_same_date(visit, made):
    page = at(visit, made, "indicator=HICP&country=IT&horizon=6")
    rows = made.risk.query("indicator == 'HICP' and horizon == 6").set_index("country")
    then = made.previous.forecast(10, measure="rolling_average").draws
    paths = then.sel(indicator="HICP", country=["EA", "IT", "IE"], horizon=8)
    paths, rows = (
        paths.transpose("country", ...).values.reshape(3, -1),
        rows.loc[["EA", "IT", "IE"]],
    )
    chances = (paths > rows[["map_threshold"]].to_numpy()).mean(1)
    assert np.abs(chances - rows["previous_map_probability"]).max() > 0.02, "the bases must differ"
    heat = pd.read_csv(io.StringIO(page.evaluate("csvOf(document.querySelector('#heat figure'))")))
    assert_allclose(heat.query("indicator == 'Inflation'")["last round's chance"], chances)
    in_table = numbers(page, "#at-risk tbody td:last-child")
    assert_allclose(in_table, 100 * np.expm1(np.quantile(paths, 0.9, 1) / 100), atol=0.051)
    assert f"against {in_table[1]:.1f}" in shown(page, "#own-change p")[0]


def test_a_link_restores_the_view(visit, made):
    page = visit(made.report)
    page.click("#responses summary")
    for name, label in (
        ("indicator", "GDP growth"),
        ("country", "Ireland"),
        ("horizon", "Dec 2009 (2 months)"),
    ):
        page.select_option(f"#{name}", label=label)
    page.click("#scenario-fans >> text=Copy link")
    again = at(visit, made, page.url.partition("#")[2])
    assert shown(again, "option:checked") == shown(page, "option:checked")
    assert again.inner_html("#irf") == page.inner_html("#irf") != ""
    assert 0 < again.locator("#scenario-fans").bounding_box()["y"] < 150
    again.evaluate("location.hash = 'country=<b>XX&section=%'")
    assert "the country “<b>XX”" in again.locator("#lacking p").inner_text()


def test_a_chart_is_saved_as_svg_png_and_csv(visit, made):
    page, files = at(visit, made, "indicator=GDP&country=IT"), {}
    for kind in ("SVG", "PNG", "CSV"):
        with page.expect_download() as saving:
            page.click(f"#fan button:text('{kind}')")
        assert saving.value.suggested_filename == f"forecast-of-gdp-growth-in-italy.{kind.lower()}"
        files[kind] = saving.value.path()
    picture = fromstring(files["SVG"].read_bytes())
    assert {"Forecast of GDP growth in Italy", "80% range", "Data to Oct 2009."} <= {
        *picture.itertext()
    }
    pixels = matplotlib.image.imread(files["PNG"], "png")
    assert pixels.shape[1] == 2 * int(picture.get("width"))
    assert 0.005 < (pixels[..., 2] - pixels[..., 0] > 0.1).mean() < 0.5  # the blue fan
    table = pd.read_csv(files["CSV"], index_col="date")["central forecast"].dropna()
    expected = made.forecast.query("indicator == 'GDP' and country == 'IT' and quantile == 0.5")
    assert list(table.index) == ["2009 Q4", "2010 Q1", "2010 Q2"]
    assert_allclose(table, expected["value_published"], atol=1e-4)


def test_what_is_missing_is_said_and_the_pick_stays(visit, made):
    page = at(visit, made, "indicator=HICP&country=IE&horizon=1")
    assert "none has left a forecast of inflation in Ireland, 1 month ahead" in page.inner_text(
        "#runs"
    )
    page.select_option("#horizon", label="Dec 2009 (2 months)")
    page.focus("#runs svg.chart")
    page.keyboard.press("Home")
    assert (read_out(page)[0], read_out(page)[1]["central forecast"]) == ("Sep 2009", -7)
    page.select_option("#indicator", label="Industrial production")
    assert shown(page, "#country option:checked") == ["Ireland (no data)"]
    assert shown(page, "#fan") == ["The data have no series for industrial production in Ireland."]
    assert page.evaluate(FAULTS) == []


def test_the_track_record_has_each_indicators_own_misses(visit, made):
    page = at(visit, made, "indicator=GDP&country=IT")
    rows = made.record.to_frame().query("indicator == 'GDP'")
    crisis = rows[rows["date"].dt.year.isin([2008, 2009])]
    low, high = (crisis[crisis["quantile"] == it] for it in (0.1, 0.9))
    below, above = (low["actual"] < low["value"]).mean(), (high["actual"] > high["value"]).mean()
    expected = [100 * below, 100 * (1 - below - above), 100 * above, len(low)]
    assert_allclose(numbers(page, "#episodes tbody tr:first-child td"), expected, atol=0.51)
    assert shown(page, "#episodes tbody td:last-child")[1:] == ["not tested"] * 3
    own = made.record.select(indicators="GDP")
    coverage = own.coverage()["value"].item()
    assert f"{coverage:.0%} of outcomes fell inside" in shown(page, "#verdicts td")[2]
    page.locator("#pits svg.chart").nth(2).focus()
    page.keyboard.press("Home")
    assert page.inner_text("#readout").endswith(f"{own.pit()['value'][0]:.0%}")
    with page.expect_popup() as opening:
        page.click("text=the whole backtest")
    opening.value.wait_for_load_state()
    assert shown(opening.value, "h3") == ["HICP", "IP", "GDP"]


def test_firefox_draws_it_too(made, tmp_path):
    """Playwright cannot drive Debian's Firefox, so a copy of the page checks itself."""
    if (firefox := shutil.which("firefox-esr") or shutil.which("firefox")) is None:
        pytest.skip("needs firefox on the PATH")
    (copy := tmp_path / "report.html").write_text(made.report.read_text("utf-8") + PROBE, "utf-8")
    settings = [f"user_pref({json.dumps(it)[1:-1]});" for it in FIREFOX.items()]
    (tmp_path / "user.js").write_text("\n".join(settings))
    command = [
        firefox,
        "--headless",
        "--offline",
        "--no-remote",
        "--profile",
        tmp_path,
        copy.as_uri(),
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as running:
        (watch := threading.Timer(90, running.kill)).start()
        found = next((it[6:] for it in running.stdout if it.startswith("FOUND ")), "null")
        watch.cancel()
        running.terminate()
    assert json.loads(found) == {
        "faults": [],
        "read": "Apr 2010",
        "type": "image/png",
        "linked": True,
    }
