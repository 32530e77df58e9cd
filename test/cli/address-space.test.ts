// Build hosts cap each process with ulimit -v, below what V8 reserves for one WebAssembly memory.
import { mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import test from 'ava';
import { ROOT } from '../support/process.js';
import { workspace } from './command.js';

const LIMIT = 'set -e; ulimit -c 0 -v 8388608;';

test('a file, with threads or in a tree, is hardened to the same bytes under 8 GiB, and explained', async (t) => {
  const { at, shell, vtv } = await workspace('free', 'source', 'member');
  mkdirSync(at('root'));
  renameSync(at('member'), at('root/member'));
  await vtv('free');
  const { status, stdout, stderr } = await shell(
    `${LIMIT} "$@" -q --threads 3 source -o /dev/stdout >threads; "$@" -qr root; root/member bad-pay 2>&1 | "$@" explain --rules`,
  );
  t.deepEqual({ status, stderr }, { status: 0, stderr: '' });
  t.regex(stdout, /^fun:.*checkout/);
  for (const name of ['threads', 'root/member']) t.true(readFileSync(at(name)).equals(readFileSync(at('free'))));
});

test('the library gives its results, progress and refusals under 8 GiB', async (t) => {
  const { at, shell, vtv } = await workspace('till');
  await vtv('till', '-o', 'free');
  writeFileSync(
    at('use.mjs'),
    `import { readFileSync } from 'node:fs';
    import { harden, InputError, inspect } from '${ROOT}/dist/index.js';
    const [input, phases] = [readFileSync('till'), new Set()];
    const { bytes } = await harden(input, { onProgress: ({ phase }) => phases.add(phase) });
    console.log(bytes.equals(readFileSync('free')), phases.size);
    console.log(await inspect(Buffer.from('text')).catch((error) => error instanceof InputError));
    console.log(await harden(input, { exempt: () => undefined }).then(({ status }) => status, String));`,
  );
  // The latest releases of Node find out for themselves that they need the flag.
  const { stdout } = await shell(`${LIMIT} "$1" use.mjs`);
  t.regex(stdout, /^true 3\ntrue\n(hardened|InputError: .* start Node with --disable-wasm-trap-handler)\n$/);
  t.is((await shell(`${LIMIT} "$1" --disable-wasm-trap-handler use.mjs`)).stdout, 'true 3\ntrue\nhardened\n');
});
