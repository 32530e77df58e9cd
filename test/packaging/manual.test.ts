import fs from 'node:fs';
import { dirname, join } from 'node:path';
import test from 'ava';
import { COMMAND } from '../cli/command.js';
import { ROOT, succeed } from '../support/process.js';
import { manual } from './manual.js';

const PAGES = fs.readdirSync(join(ROOT, 'docs')).map((name) => `docs/${name}`);
const DOCUMENTS = ['README.md', 'CHANGELOG.md', 'fixtures/cases/README.md', ...PAGES];

function proseOf(path: string): string {
  return fs.readFileSync(join(ROOT, path), 'utf8').replace(/^ *```.*?^ *```/gms, '');
}

function relativeLinksOf(path: string): string[] {
  const prose = proseOf(path).replace(/`[^`]*`/g, '');
  return [...prose.matchAll(/\]\(([^)]+)\)/g)].map(([, link]) => link).filter((link) => !/^\w+:/.test(link));
}

/** As GitHub makes them from the headings. */
function anchorsOf(path: string): string[] {
  const headings = [...proseOf(path).matchAll(/^#+ (.*)/gm)].map(([, heading]) => heading.toLowerCase());
  return headings.map((heading) => heading.replace(/[^\w -]/g, '').replaceAll(' ', '-'));
}

function resolves(link: string, document: string): boolean {
  const [file, anchor] = link.split('#');
  const target = file ? join(dirname(document), file) : document;
  return fs.existsSync(join(ROOT, target)) && (anchor === undefined || anchorsOf(target).includes(anchor));
}

test('every relative link leads to a file, and every anchor to a heading', (t) => {
  const broken = DOCUMENTS.flatMap((document) =>
    relativeLinksOf(document)
      .filter((link) => !resolves(link, document))
      .map((link) => `${document}: ${link}`),
  );
  t.deepEqual(broken, []);
});

test("the README's table lists every page", (t) => {
  const listed = [...proseOf('README.md').matchAll(/^\| \[[^\]]+\]\((docs\/[^)]+)\)/gm)].map(([, page]) => page);
  t.deepEqual(listed.sort(), [...PAGES].sort());
});

test('the manual names every flag', async (t) => {
  const commands = [['usage.md'], ['review.md', 'inspect'], ['review.md', 'check'], ['violations.md', 'explain']];
  for (const [page, ...command] of commands) {
    const flags = (await succeed([...COMMAND, ...command, '--help'])).match(/--[a-z-]+/g)!;
    for (const flag of flags) t.true((manual('usage.md') + manual(page)).includes(`\`${flag}`), flag);
  }
});
