"""The report in a browser."""

import re
from dataclasses import replace
from xml.etree.ElementTree import fromstring

import pandas as pd
import pytest

import torch_qfavar as qf
from tests.builders import VARIANTS, build_panel, build_posterior

HOSTILE = ("</script><script>alert(1)</script>", "<img src=x onerror=alert(1)>", "__proto__")
SHAPES = {
    **{name: VARIANTS[name] for name in ("FAVAR", "QDFM", "QAR", "QAR-X", "ragged", "one draw")},
    "one level": VARIANTS["one level"] | {"indicators": ("HICP",), "countries": ("DE",)},
    "absent series": VARIANTS["absent series"] | {"frequency": "Q"},
    "annual FAVAR without a median": {"family": "FAVAR", "quantiles": (0.3,), "frequency": "Y"},
    "plug-in": {"forecast_method": "plugin", "quantiles": (0.05, 0.25, 0.5, 0.75, 0.95)},
    "many sources": {"globals": tuple(f"A global with a long name, {n}" for n in range(10))},
}

# Every fault of layout that can be measured, before and after each picker is moved.
FAULTS = """() => {
  const faults = new Set();
  const look = () => {
    if (document.documentElement.scrollWidth > innerWidth) faults.add("the page scrolls sideways");
    const markup = document.querySelector("main").innerHTML.replace("blob:null", "");
    if (/NaN|undefined|null|Infinity/.test(markup)) faults.add("a value is missing");
    for (const box of document.querySelectorAll("main div[id]:not(.in-print)")) {
      if (!box.querySelector("svg.chart, table, p")) faults.add(`${box.id} is empty`);
    }
    for (const it of document.querySelectorAll("main div[id] :is(svg.chart, table)")) {
      const saved = it.closest("figure:has(> .tools)") && RECORDS.get(it).length;
      if (!saved) faults.add(`${it.closest("div[id]").id} has no download`);
    }
    for (const chart of document.querySelectorAll("svg.chart")) {
      const frame = chart.getBoundingClientRect(), seen = [];
      for (const text of chart.querySelectorAll("text")) {
        const it = text.getBoundingClientRect();
        if (it.left < frame.left - 1 || it.right > frame.right + 1 || it.top < frame.top - 1 ||
            it.bottom > frame.bottom + 1) faults.add(`${text.textContent} is clipped`);
        if (seen.some((other) => it.left < other.right - 1 && other.left < it.right - 1 &&
            it.top < other.bottom - 2 && other.top < it.bottom - 2)) {
          faults.add(`${text.textContent} overlaps`);
        }
        seen.push(it);
      }
    }
  };
  for (const fold of document.querySelectorAll("details:not([open])")) {
    fold.open = true;
    fold.dispatchEvent(new Event("toggle"));
  }
  look();
  for (const picker of document.querySelectorAll("select")) {
    picker.selectedIndex = (picker.selectedIndex + 1) % picker.length;
    picker.dispatchEvent(new Event("change"));
    look();
  }
  return [...faults];
}"""


def made_up(**options):
    return qf.Fit(build_posterior(**options))


def shown(page, selector):
    return [text.replace("−", "-") for text in page.locator(selector).all_inner_texts()]


@pytest.mark.parametrize("shape", SHAPES)
def test_every_kind_of_fit_is_drawn_whole(visit, tmp_path, shape):
    report = qf.write_report(made_up(**SHAPES[shape]), tmp_path, horizon=1 + len(shape) % 4)
    page = visit(report, width=360 if len(shape) % 2 else 1280)
    assert page.evaluate(FAULTS) == []
    assert page.locator("#responses").count() == (shape != "QAR")


@pytest.mark.parametrize("scale", [1e-9, 1e12])
def test_extreme_units_fit_the_axes(visit, tmp_path, scale):
    panel = qf.Panel.from_frame(scale * build_panel().to_frame())
    assert visit(qf.write_report(made_up(panel=panel), tmp_path, horizon=2)).evaluate(FAULTS) == []


def test_the_first_screen_shows_the_table_and_follows_the_controls(visit, tmp_path):
    previous = made_up(seed=1, periods=36, countries=("DE", "FR"))
    page = visit(qf.write_report(made_up(), tmp_path, horizon=12, previous=previous))
    risk = pd.read_csv(tmp_path / "risk.csv")
    worst = risk.loc[risk[risk["horizon"] == 12]["probability"].idxmax()]
    danger = {"HICP": "high HICP", "IP": "low industrial production"}[worst.indicator]
    country = {"DE": "Germany", "FR": "France", "IT": "Italy"}[worst.country]
    assert shown(page, "h1") == [f"The main risk is {danger} in {country}"]
    place = page.locator("#heat table").bounding_box()
    assert place["y"] + place["height"] < 800

    page.select_option("#horizon", label="Jul 2003 (3 months)")
    page.select_option("#indicator", label="Industrial production")
    page.select_option("#country", label="France")
    assert shown(page, "#outlook h2") == ["Outlook for industrial production in France"]
    # The previous fit has other series, so no causes, and the arrows compare the same horizon.
    assert "as far ahead" in page.inner_text("#basis")
    assert "not split by cause" in page.inner_text("#news")
    rows = risk[risk["horizon"] == 3].sort_values(["country", "indicator"])
    for text, row in zip(shown(page, "#heat td button"), rows.itertuples(), strict=True):
        chance, sign, points = re.fullmatch(r"[<>]?(\d+)%\s*([▲▼]?)(\d*)", text).groups()
        assert abs(int(chance) - 100 * row.probability) <= 1
        change = 0 if row.country == "IT" else 100 * (row.probability - row.previous_probability)
        assert abs(int(points or 0) * (-1 if sign == "▼" else 1) - change) <= (1 if sign else 3)
    at_risk = rows[rows["indicator"] == "IP"]["at_risk"]
    assert list(map(float, shown(page, "#at-risk .picked"))) == pytest.approx(at_risk, abs=0.051)

    before = page.inner_html("#fan")
    page.click('#heat button[title*="HICP in Germany"]')
    assert shown(page, "#controls option:checked")[:2] == ["HICP", "Germany"]
    assert page.inner_html("#fan") != before
    assert page.evaluate(FAULTS) == []


def test_a_heat_map_of_many_indicators_is_not_cut_off(visit, tmp_path):
    fit = made_up(family="QAR", indicators=[f"Inflation{n}" for n in range(8)], countries=["DE"])
    heat = visit(qf.write_report(fit, tmp_path, horizon=1)).locator("#heat .scroll")
    assert heat.evaluate("(box) => box.scrollWidth - box.clientWidth") == 0


def test_print_has_every_indicators_table(visit, tmp_path):
    page = visit(qf.write_report(made_up(), tmp_path, previous=made_up(seed=1)))
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    overflows = "(boxes) => boxes.filter((box) => box.scrollWidth > box.clientWidth).length"
    assert page.locator(".scroll").evaluate_all(overflows) == 0
    assert len([text for text in shown(page, "#risk h3:visible") if "bad case" in text]) == 2
    assert page.locator(":is(#controls, .tools, #appendix):visible").count() == 0


def test_names_stay_text(visit, tmp_path):
    names = {"indicators": HOSTILE[:2], "countries": (*HOSTILE, "=1+1", "$a_{")}
    fit = made_up(**names, globals=("<!--<script>",), name="<b>x", units={HOSTILE[0]: "<i>%"})
    labels = {"<!--<script>": "<b>{{ 1 }}"}
    page = visit(qf.write_report(fit, tmp_path, horizon=1, previous=fit, labels=labels))
    both_tails = [f"{name} ({it})" for name in names["indicators"] for it in ("low", "high")]
    assert shown(page, "#indicator option") == both_tails
    assert shown(page, "#heat tbody th") == list(names["countries"])
    assert page.evaluate(FAULTS) == []
    assert shown(page, "#risk-response h4") == ["A rise in <b>{{ 1 }}"]
    saved = page.evaluate("csvOf(document.querySelector('#at-risk figure'))")
    assert "\n'=1+1," in saved
    picture = page.evaluate("pictureOf(document.querySelector('#heat figure'))")
    assert {it.tag.partition("}")[2] for it in fromstring(picture).iter()} == {
        "svg",
        "rect",
        "text",
    }
    assert (page.locator("script").count(), page.locator("img, b, i").count()) == (2, 0)


@pytest.mark.parametrize(("r_hat", "flags"), [(1.01, []), (1.3, ["Do not rely on these figures."])])
def test_unconverged_chains_are_flagged_at_the_top(visit, tmp_path, r_hat, flags):
    posterior = build_posterior(indicators=("IP",), draws=8, simulated=False)
    record = {"r_hat": {"IP": r_hat}, "block_r_hat": {"the VAR": 1.0}, "still": []}
    fit = qf.Fit(replace(posterior, record=record))
    page = visit(qf.write_report(fit, tmp_path, horizon=1))
    assert shown(page, "header .flag strong") == flags
    page.click("#checks summary")
    assert f"{r_hat:.3f}" in shown(page, "#checks td")


def test_a_backtest_is_shown(visit, tmp_path):
    panel = build_panel(periods=60, countries=("DE", "NA"))
    part = panel.select(indicators="IP")
    result = qf.backtest(qf.QAR(), part, 0.9, 2, (1, 2), draws=10, paths=50, progress=False)
    page = visit(qf.write_report(made_up(panel=panel), tmp_path, horizon=2, backtest=result))
    assert page.evaluate(FAULTS) == []
    page.select_option("#indicator", label="HICP")
    assert "The backtest has no forecasts of HICP in" in page.inner_text("#track")
    page.select_option("#indicator", label="Industrial production")
    page.select_option("#country", label="Namibia")
    assert "not tested often enough" in page.inner_text("#points")
    losses = list(map(float, shown(page, "#scores td:nth-child(4)")))
    assert losses == pytest.approx(result.summary()["tail_loss"], abs=5e-4)
    assert page.locator("#track svg.chart").count() == 1
