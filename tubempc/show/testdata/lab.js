// Drives the playground in JupyterLab 4 with Chromium. docs/notebooks.md says how to run it.
// Usage: node lab.js ADDRESS_WITH_TOKEN FOLDER_FOR_SCREENSHOTS
const assert = require("node:assert/strict");
const {execSync} = require("node:child_process");
const {chromium} = require("playwright-core");

const [address, screenshots] = process.argv.slice(2);
const copy = "notebooks/browser-test.ipynb"; // Lab saves what it runs, so the test works on a copy

async function api(page, method, path, data) {
  const url = new URL(address);
  url.pathname = "/api/" + path;
  const response = await page.request.fetch(url.href, {method, data});
  assert(response.ok(), `${method} ${path}: ${response.status()}`);
  return response.status() === 204 ? null : response.json();
}

async function drive(page) {
  const shoot = name => page.screenshot({path: `${screenshots}/${name}.png`});
  const output = page.locator(".jp-OutputArea");
  const shows = text => output.getByText(text).first().waitFor();
  const menu = async (title, command) => {
    await page.locator(".lm-MenuBar-itemLabel").getByText(title, {exact: true}).click();
    await page.locator(`.lm-Menu-item[data-command="${command}"]`).click();
  };
  const sliders = output.locator("fieldset input[type=range]");
  const live = output.locator("fieldset:enabled");
  const notice = output.getByText("The controls are not connected");
  const connected = () => page.getByText(/Go \(gonb\) \| (Idle|Busy|Unknown)/).waitFor();
  const runAll = async () => {
    await connected();
    await menu("Run", "runmenu:run-all");
    await live.waitFor();
    await live.scrollIntoViewIfNeeded();
  };
  const step = async (name, check) => {
    await check();
    await shoot(name);
    console.log("ok", name);
  };

  await step("stored", async () => {
    await output.locator(".tubempc-animation img, .tubempc-animation canvas").waitFor();
    assert.equal(await sliders.count(), 0);
  });
  await step("keys", async () => {
    await runAll();
    await sliders.nth(2).focus();
    for (const key of ["ArrowRight", "ArrowUp", "ArrowUp", "ArrowLeft", "ArrowDown", "ArrowRight"]) {
      await page.keyboard.press(key);
    }
    await shows(/^size of W = 1, .*N = 22,/);
  });
  await step("choices", async () => {
    await output.locator("select").focus();
    await page.keyboard.press("ArrowDown");
    await output.locator("input[type=checkbox]").click();
    await shows(/^size .* pushes = anywhere, Algorithm 1 = off\.$/);
    await shows(/^Exact MPC costs [\d.]+\.$/);
    await page.waitForTimeout(6000); // longer than the page waits for an answer
    assert.equal(await live.count(), 1);
  });
  await step("animation", async () => {
    const player = output.locator(".tubempc-animation");
    const press = name => player.getByRole("button", {name}).click();
    const picture = () => player.locator("canvas").evaluate(canvas => canvas.toDataURL());
    await press("Pause");
    await player.locator("input").fill("4");
    const fifth = await picture();
    await page.waitForTimeout(1500);
    assert(await picture() === fifth, "it moves while it is paused");
    await press("Next");
    await shows("frame 6 of");
    assert(await picture() !== fifth, "a step changes nothing");
    await press("Back");
    assert(await picture() === fifth, "a step back gives another picture");
    await press("Play");
    await shows("frame 8 of");
    await press("Pause");
    await player.locator("input").fill("4");
    await page.keyboard.press("ArrowRight");
    await shows("frame 6 of");
  });
  await step("interrupted", async () => {
    await live.scrollIntoViewIfNeeded();
    await menu("Kernel", "kernelmenu:interrupt");
    await notice.waitFor();
    assert(await sliders.nth(2).isDisabled());
    assert.equal(await sliders.nth(2).inputValue(), "22");
  });
  await step("reloaded", async () => {
    await runAll();
    await sliders.nth(0).fill("2");
    await shows(/^size of W = 2,/);
    const saved = page.waitForResponse(r => r.request().method() === "PUT" && r.url().includes(copy));
    await page.keyboard.press("Control+s");
    await saved;
    await page.reload();
    await connected();
    await notice.click(); // to bring it into view
    await shows(/^size of W = 2,/);
    assert(!await sliders.first().isVisible());
  });
  await step("run-again", async () => {
    await runAll(); // which times out if the reload has left the kernel busy
    await sliders.nth(2).fill("30");
    await shows(/^size .*N = 30,/);
    await page.keyboard.press("Control+Enter"); // while the cell still runs
    await shows(/^size .*N = 20,/);
    await live.waitFor();
  });
  await step("done", async () => {
    await output.getByRole("button", {name: "Done"}).click();
    await shows("Run the cell again to get the controls");
    assert.equal(await sliders.count(), 0);
  });
}

(async () => {
  const browser = await chromium.launch({
    executablePath: process.env.CHROMIUM || execSync("command -v chromium").toString().trim(),
    args: ["--disable-gpu", "--disable-quic"],
  });
  const page = await browser.newPage({viewport: {width: 1400, height: 1000}});
  page.setDefaultTimeout(60_000);
  page.on("dialog", dialog => dialog.accept());
  const {content} = await api(page, "GET", "contents/notebooks/10-playground.ipynb");
  await api(page, "PUT", "contents/" + copy, {type: "notebook", content});
  try {
    const url = new URL(address);
    url.pathname = "/doc/tree/" + copy;
    await page.goto(url.href);
    await drive(page);
  } catch (error) {
    await page.screenshot({path: `${screenshots}/failure.png`});
    throw error;
  } finally {
    await page.goto("about:blank");
    for (const session of await api(page, "GET", "sessions")) {
      if (session.path === copy) await api(page, "DELETE", "sessions/" + session.id);
    }
    await api(page, "DELETE", "contents/" + copy);
    await browser.close();
  }
})();
