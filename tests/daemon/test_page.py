"""The page of a real daemon, in headless Chromium."""

import signal

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.daemons import pair, sites
from tests.watching import admin, ask, program, status_when

FARM, MILL, ASSET = "<b>farm", "<img src=x onerror=alert(1)>", "</svg><script>alert(2)</script>"
QUIET = [f"--disable-{what}" for what in ("gpu", "quic", "background-networking", "component-update", "sync")]

expect.set_options(timeout=90_000)


@pytest.fixture(scope="module")
def browser():
    chromium = program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--no-first-run", *QUIET])


@pytest.fixture(scope="module")
def market(browser, tmp_path_factory):
    data = pair(slot="6s", lead="12s", timeout="3s")
    farm = data["sites"]["farm"] | {"batteries": {ASSET: {"capacity": 1, "charge_max": 0, "discharge_max": 0}}}
    farm["renewables"] = {"wind": {"available": 7, "cost": {"linear": 5}}}  # too dear to use
    data["sites"] = {FARM: farm, MILL: data["sites"]["mill"]}
    data["lines"][0]["between"] = [FARM, MILL]
    with sites(data, tmp_path_factory.mktemp("page")) as found:
        yield found[FARM], found[MILL]


@pytest.fixture
def page(browser, market):
    """Open on the farm. It ends with no error in the console, and no request to anywhere else."""
    farm, _ = market
    if not farm.process or farm.process.poll() is not None:
        farm.start()
    status_when(farm)
    page, home = (
        browser.new_page(timezone_id="Asia/Kolkata", locale="en-GB"),
        f"http://{admin(farm)}/",
    )
    page.errors, requests = [], []
    page.on("console", lambda message: message.type in ("error", "warning") and page.errors.append(message.text))
    page.on("pageerror", lambda error: page.errors.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(home)
    expect(page.locator("main")).to_be_visible()
    yield page
    page.unroute_all(behavior="ignoreErrors")
    page.close()
    assert page.errors == []
    assert all(url.startswith(home) for url in requests)


def test_it_sees_a_slot_clear_and_a_neighbor_go_down(page, market):
    _, mill = market
    expect(page.locator("#current")).to_contain_text("Running alone")
    mill.start()
    expect(page.locator("#current")).to_contain_text(f"Buys from {MILL} at 0.200 EUR/kWh40 kW")
    expect(page.locator("#current .pill")).to_have_text("Cleared")
    expect(page.locator("#verdict")).to_have_text("Nothing needs attention")
    expect(page.locator("#story")).to_contain_text("2 sites agreed")
    expect(page.locator("#round-price .legend")).to_contain_text("0.208 EUR/kWh")
    expect(page.locator("#savings .figure")).not_to_have_text("0.00 EUR")
    expect(page.locator("#accounts .lead")).to_contain_text(f"You owe {MILL} 0.")

    mill.stop(signal.SIGKILL)
    expect(page.locator("#next .risk")).to_have_text(f"If nothing flows with {MILL}: diesel goes to 40 kW.")
    expect(page.locator("#neighbors")).to_contain_text("unreachable")
    expect(page.locator("#attention")).to_contain_text(f"cannot reach {MILL}")
    expect(page.locator("#attention")).to_contain_text("What to do: check its daemon")


def test_names_with_markup_are_text(page, market):
    expect(page.locator("h1")).to_have_text(FARM)
    for place in ("#flows", "#dispatch", "#charge", "#plan-dispatch", "#plan-charge"):
        expect(page.locator(place)).to_contain_text(ASSET)
    expect(page.locator("#neighbors")).to_contain_text(MILL)
    assert page.locator("main img, body script, h1 b").count() == 0
    assert "default-src 'none'" in ask(market[0], "/").headers["Content-Security-Policy"]


def test_curtailed_power_is_shown(page):
    expect(page.locator("#current")).to_contain_text("Curtails wind7 kW")
    expect(page.locator("#flows")).to_contain_text("windidle, has 7 kW")
    expect(page.locator("#dispatch .legend")).to_contain_text("Curtailed7 kW")
    assert page.locator("#dispatch .hollow").get_attribute("d")


def test_the_plan_shows_coming_starts_and_is_hidden_without_one(page):
    def two_spells(plan):
        for index, step in enumerate(plan["steps"]):
            step["running"] = {ASSET: index == 0 or 3 <= index < 5}

    answer(page, "plan", two_spells)
    expect(page.locator("#plan-title")).to_contain_text("The next")
    expect(page.locator("#coming")).to_contain_text(f"{ASSET} runs until")
    expect(page.locator("#coming")).to_contain_text("for 12 s")
    answer(page, "plan", lambda plan: plan.update(source="none", steps=plan["steps"][:1]))
    expect(page.locator("#flows")).to_be_visible()
    expect(page.locator("#plan")).to_be_hidden()


def test_times_are_local(page):
    moment = 1780308000  # 2026-06-01T10:00Z
    assert page.evaluate(f"import('./words.js').then(words => words.clock({moment}))") == "15:30"


def test_it_fits_a_phone_in_the_dark(page):
    light = page.evaluate("getComputedStyle(document.body).backgroundColor")
    page.emulate_media(color_scheme="dark")
    page.set_viewport_size({"width": 340, "height": 700})
    page.reload()
    expect(page.locator("#neighbors")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 340
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") != light


# The words of the page that the browser has spread over more than one line.
BROKEN_WORDS = """() => {
  const walker = document.createTreeWalker(document.querySelector("main"), NodeFilter.SHOW_TEXT), broken = [];
  while (walker.nextNode()) for (const word of walker.currentNode.data.matchAll(/[\\w.,]+/g)) {
    const range = new Range();
    range.setStart(walker.currentNode, word.index);
    range.setEnd(walker.currentNode, word.index + word[0].length);
    if (new Set([...range.getClientRects()].map((box) => box.top)).size > 1) broken.push(word[0]);
  }
  return broken;
}"""


def answer(page, route, change):
    """From now on the page sees the daemon's answers on that route as `change` leaves them."""

    def handle(request):
        body = request.fetch().json()
        change(body)
        request.fulfill(json=body)

    page.route(f"**/v1/{route}", handle)
    page.reload()


def test_a_large_amount_is_never_broken_within_a_word(page):
    answer(page, "status", lambda status: status["current"].update(saving=1234567.0))
    expect(page.locator("#savings .figure")).to_contain_text(",234,567.")
    for width in 320, 390, 540, 1100:
        page.set_viewport_size({"width": width, "height": 700})
        assert not {"EUR", "kW", "kWh"} & set(broken := page.evaluate(BROKEN_WORDS))
        assert not [word for word in broken if word[0].isdigit()]


def test_wild_first_rounds_are_shaded_and_the_rest_is_one_curve_within_the_axes(page):
    prices = [4.5, -1, 0.21, 10, -0.5, *(0.2 + 0.1 * (-0.7) ** k for k in range(25))]
    trace = [{"round": k, "price": price, "imbalance": 1} for k, price in enumerate(prices, 1)]
    agreed = {"stage": "agreed", "slot": "2026-06-01T10:00:00Z", "trace": trace}
    answer(page, "negotiation", lambda negotiation: negotiation.update(agreed))
    expect(page.locator("#round-price figcaption")).to_contain_text("shaded: −1 to 10")
    curve, shade = (page.locator(f"#round-price .{kind}") for kind in ("line", "skipped"))
    assert [curve.get_attribute("d").count(command) for command in "ML"] == [1, 24]
    drawn, axes = (each.evaluate("e => (({y, height}) => [y, y + height])(e.getBBox())") for each in (curve, shade))
    assert axes[0] <= drawn[0] < drawn[1] <= axes[1]


def test_it_works_by_keyboard(page):
    page.locator("#plan-charge").focus()
    for key in ("Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.get_by_role("button", name="Next")).to_have_attribute("aria-pressed", "true")
    page.locator("#dispatch").press("Home")
    first = page.locator("#dispatch .legend li").first.inner_text()
    page.locator("#dispatch").press("End")
    expect(page.locator("#dispatch .legend li").first).not_to_have_text(first)
    page.locator("summary").press("Enter")
    expect(page.locator("#table table")).to_be_visible()


def test_it_says_when_it_loses_the_daemon_and_recovers(page, market):
    farm, _ = market
    farm.stop()
    expect(page.get_by_role("alert")).to_contain_text("No answer from the daemon since")
    farm.start()
    expect(page.locator("#lost")).to_be_hidden()
    expect(page.locator("#verdict")).not_to_have_text("No answer")
    page.errors[:] = [error for error in page.errors if "net::ERR_" not in error]  # the browser's own note of each try
