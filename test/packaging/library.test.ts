import fs from 'node:fs';
import test from 'ava';
import { workspace } from '../cli/command.js';
import { ROOT, run, succeed } from '../support/process.js';
import { manual } from './manual.js';

test("the manual's example works against the package's entry point", async (t) => {
  const { at, cwd } = await workspace('app');
  fs.mkdirSync(at('node_modules'));
  fs.symlinkSync(ROOT, at('node_modules/vtv-rewrite'));
  fs.writeFileSync(at('example.mjs'), /```js\n(.*?)```/s.exec(manual('library.md'))![1]);
  fs.writeFileSync(at('vtv.ignore'), 'fun:shop::receipt\n');
  t.regex(await succeed([process.execPath, 'example.mjs'], { cwd }), /class: 1/);
  t.regex((await run([at('app.hardened'), 'bad-pay', 'bad-print'])).stderr, /^vtv: .* in shop::checkout: .*\n$/);
});
