// With so small a heap, the command gives each file a process of its own.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import test from 'ava';
import { run } from '../support/process.js';
import { COMMAND, workspace } from './command.js';

const SMALL_HEAP = '--max-old-space-size=64';

function withOptions(cwd: string, nodeOptions: string, ...words: string[]) {
  const command = ['sh', '-c', 'ulimit -c 0; exec "$@"', 'sh', ...COMMAND, ...words];
  return run(command, { cwd, env: { NODE_OPTIONS: nodeOptions } });
}

/** Node's options for a run in which `mishap` happens as a worker opens the file `greedy`. */
function mishapOptions(cwd: string, mishap: string): string {
  const hook = `import fs from 'node:fs'; import { syncBuiltinESMExports } from 'node:module';
    const open = fs.openSync;
    fs.openSync = (path, ...rest) => { if (process.send && path === 'greedy') { ${mishap} } return open(path, ...rest); };
    syncBuiltinESMExports();`;
  writeFileSync(`${cwd}/mishap.mjs`, hook);
  return `--import=${cwd}/mishap.mjs ${SMALL_HEAP}`;
}

for (const [kind, mishap] of Object.entries({
  heap: 'for (const kept = []; ; ) kept.push(new Array(1e5).fill(0.5));',
  buffers: 'new ArrayBuffer(2 ** 52);',
})) {
  test.serial(`a file that exhausts the ${kind} costs one line, stays whole, and does not stop the next`, async (t) => {
    const { cwd, at } = await workspace('greedy', 'modest');
    const original = readFileSync(at('greedy'));
    const options = mishapOptions(cwd, mishap);
    const failure = { status: 1, stderr: 'vtv-rewrite: error: greedy: there is not enough memory to analyse it\n' };
    t.like(await withOptions(cwd, options, '-q', 'greedy', 'modest'), { ...failure, stdout: '' });
    t.like(await withOptions(cwd, options, 'inspect', 'greedy'), { ...failure, stdout: '' });
    t.true(readFileSync(at('greedy')).equals(original));
    t.false(readFileSync(at('modest')).equals(original));
    t.deepEqual(readdirSync(cwd).sort(), ['greedy', 'mishap.mjs', 'modest']);
  });
}

test.serial('a process of its own changes nothing that is printed or written', async (t) => {
  const { cwd, at } = await workspace('a');
  writeFileSync(at('list'), 'fun:nothing\n');
  for (const line of ['inspect a', 'list', 'a -o none/out', 'a -o out --report - --ignore list']) {
    const results = [];
    for (const options of ['', SMALL_HEAP]) {
      const { status, stdout, stderr } = await withOptions(cwd, options, ...line.split(' '));
      results.push({ status, stdout, stderr, out: line.includes('-o out') && readFileSync(at('out')) });
    }
    t.deepEqual(results[1], results[0], line);
  }
});
