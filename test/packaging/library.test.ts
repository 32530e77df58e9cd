import fs from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { workspace } from '../cli/command.js';
import { ROOT, run, succeed } from '../support/process.js';

const manual = (name: string) => fs.readFileSync(join(ROOT, 'docs', name), 'utf8');

test("the manual's example works against the package's entry point", async (t) => {
  const { at, cwd } = await workspace('app');
  fs.mkdirSync(at('node_modules'));
  fs.symlinkSync(ROOT, at('node_modules/vtv-rewrite'));
  fs.writeFileSync(at('example.mjs'), /```js\n(.*?)```/s.exec(manual('library.md'))![1]);
  fs.writeFileSync(at('vtv.ignore'), 'fun:shop::receipt\n');
  t.regex(await succeed([process.execPath, 'example.mjs'], { cwd }), /class: 1/);
  t.regex((await run([at('app.hardened'), 'bad-pay', 'bad-print'])).stderr, /^vtv: .* in shop::checkout: .*\n$/);
});

test('the manual names every flag', async (t) => {
  const { vtv } = await workspace();
  const pages = { 'usage.md': [], 'inspect.md': ['inspect'], 'check.md': ['check'], 'violations.md': ['explain'] };
  for (const [page, command] of Object.entries(pages)) {
    const flags = (await vtv(...command, '--help')).stdout.match(/--[a-z-]+/g)!;
    for (const flag of flags) t.true((manual('usage.md') + manual(page)).includes(`\`${flag}`), flag);
  }
});
