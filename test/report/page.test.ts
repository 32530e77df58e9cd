import { existsSync, writeFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import test, { type ExecutionContext } from 'ava';
import { type Browser, chromium, type Page } from 'playwright-core';
import { renderHtml } from '../../src/report/html.js';
import type { Inspection } from '../../src/report/inspection.js';
import { scratchFolder, testWith } from '../support/process.js';
import { hardenFile } from '../support/programs.js';
import { compileHostile, compileZoo, enlarge, HOSTILE, HOSTILE_SHOWN, inspectFile } from './samples.js';

const CHROMIUM = '/usr/bin/chromium';
const inBrowser = testWith(CHROMIUM);
const program = await compileZoo(['-g']);
const zoo = await inspectFile(program);

let browser: Browser | undefined;
test.before(async () => {
  // Chromium's sandbox refuses to run as root.
  if (existsSync(CHROMIUM))
    browser = await chromium.launch({ executablePath: CHROMIUM, chromiumSandbox: process.getuid!() !== 0 });
});
test.after.always(() => browser?.close());

/** The test fails if the page logs or throws an error, opens a dialog or fetches anything. */
async function open(t: ExecutionContext, report: Inspection, title = 'zoo'): Promise<Page> {
  const url = pathToFileURL(`${scratchFolder()}/page.html`);
  writeFileSync(url, renderHtml(report, title));
  const page = await browser!.newPage({ viewport: { width: 1280, height: 800 } });
  page.on('pageerror', (error) => t.fail(error.stack));
  page.on('console', (message) => t.fail(message.text()));
  page.on('dialog', (dialog) => t.fail(dialog.message()));
  page.on('request', (request) => t.is(request.url(), url.href));
  t.teardown(() => page.close());
  await page.goto(url.href);
  return page;
}

const drawn = (page: Page) => page.locator('svg title').allTextContents();
const callStatus = (page: Page) => page.locator('#calls [role=status]').textContent();
const chosen = (page: Page, name: string) => page.locator('.facts h3', { hasText: name }).waitFor();
const scrollsSideways = (page: Page) => page.evaluate('document.documentElement.scrollWidth > innerWidth');

inBrowser('the page shows the coverage, every class and every call', async (t) => {
  const page = await open(t, zoo);
  t.regex(await page.innerText('#standing'), /^not hardened/i);
  t.regex(
    await page.innerText('#coverage'),
    /Stops: .*Still admits: .*3 of 3 virtual calls would be checked \(100%\)/s,
  );
  t.deepEqual(
    await page.locator('#calls td.of-targets').allTextContents(),
    zoo.sites.map(({ targets }) => `${targets}`),
  );
  t.deepEqual((await drawn(page)).sort(), zoo.classes.map(({ name }) => name).sort());
  t.is(await page.locator('svg path').count(), 9);
  t.is(await page.locator('svg path.virtual').count(), 2);
  t.deepEqual(
    await page.locator('#calls td:first-child').allTextContents(),
    zoo.sites.map(({ address }) => address),
  );
});

inBrowser("a call leads to its class's relatives, a class to its calls, and Back returns", async (t) => {
  const page = await open(t, zoo);
  await page.click('#calls a:text("zoo::Flyer")');
  await chosen(page, 'zoo::Flyer');
  t.deepEqual(await drawn(page), ['zoo::Animal', 'zoo::Flyer', 'zoo::Duck', 'zoo::Mallard']);
  await page.click('text=1 call checked against it');
  t.is(await callStatus(page), '1 of 3 calls');
  t.regex(await page.innerText('#calls tbody'), /soar\(/);
  await page.click('.chip');
  t.is(await callStatus(page), '3 calls');
  await page.goBack();
  await page.getByText('All classes. Choose').waitFor();
  t.is((await drawn(page)).length, 10);
});

inBrowser('the keyboard alone searches, chooses and walks the classes', async (t) => {
  const page = await open(t, zoo);
  const press = async (...keys: string[]) => {
    for (const key of keys) await page.keyboard.press(key);
  };
  await press('Tab', 'd', 'u', 'Tab', 'ArrowDown', 'Enter');
  await chosen(page, 'zoo::Duck');
  await page.focus('.canvas');
  await press('Home', 'Enter');
  await chosen(page, 'zoo::Animal');
  t.is(await page.textContent(':focus title'), 'zoo::Animal');
  await press('Tab');
  t.is(await page.getAttribute(':focus', 'aria-label'), 'Search calls');
});

inBrowser('the page follows the colour scheme, and fits a phone', async (t) => {
  const page = await open(t, zoo);
  const background = () => page.evaluate('getComputedStyle(document.body).backgroundColor');
  const light = await background();
  await page.emulateMedia({ colorScheme: 'dark' });
  t.not(await background(), light);
  await page.setViewportSize({ width: 380, height: 700 });
  t.false(await scrollsSideways(page));
});

inBrowser('hostile names are only text', async (t) => {
  const report = await inspectFile(await compileHostile());
  const page = await open(t, { ...report, warnings: [HOSTILE] }, HOSTILE);
  await page.click('#calls td a');
  await chosen(page, HOSTILE_SHOWN);
  t.is(await page.textContent('h1'), HOSTILE_SHOWN);
  t.true((await page.textContent('#calls td:last-child .muted'))!.includes(HOSTILE_SHOWN));
  t.notRegex((await page.textContent('main'))!, /[\p{Cc}\p{Cf}]/u);
  t.is(await page.locator('img').count(), 0);
});

inBrowser('a huge report is drawn a part at a time, and searched whole', async (t) => {
  const page = await open(t, enlarge(zoo));
  t.true((await page.locator('*').count()) < 5000);
  t.is((await drawn(page)).length, 51);
  await page.click('svg a:has(title:text-is("Group7"))');
  await chosen(page, 'Group7');
  t.is((await drawn(page)).length, 102);
  await page.click('svg a >> nth=2');
  await chosen(page, 'Leaf');
  t.false(await scrollsSideways(page));
  await page.click('#calls .more');
  t.is(await page.locator('#calls tbody tr').count(), 200);
  await page.fill('#calls input', 'ZOO.cc work59999(');
  t.is(await callStatus(page), '1 of 60,000 calls');
  await page.fill('#calls input', '');
  await page.getByLabel('Check', { exact: true }).selectOption('unchecked (60)');
  t.is(await page.locator('#calls tr', { hasText: 'no room' }).count(), 60);
});

inBrowser('object files and hardened files say what they cannot show', async (t) => {
  const object = await open(t, await inspectFile(await compileZoo(['-c'])));
  t.regex(await object.innerText('.notice'), /link it to see the calls/);
  t.deepEqual(await object.locator('h2').allTextContents(), ['Classes']);
  const hardened = await open(t, await inspectFile((await hardenFile(program)).path));
  t.regex(await hardened.innerText('header'), /Hardened by.*inspect the report or the original/s);
  t.deepEqual(await hardened.locator('#calls th').allTextContents(), ['Address', 'Check', 'Evidence', 'Function']);
  t.deepEqual(
    await hardened.locator('#calls .badge').allTextContents(),
    zoo.sites.map(({ check }) => check),
  );
});
