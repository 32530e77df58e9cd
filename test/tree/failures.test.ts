import fs from 'node:fs';
import test from 'ava';
import { COMMAND } from '../cli/command.js';
import { run } from '../support/process.js';
import { INTACT, stateOf, treeWith, UNHARDENED } from './trees.js';

/** Runs the command with `mishap` in place of each rename. It has the real `rename`, and `to`, the new name. */
function withMishap(cwd: string, mishap: string, nodeFlags = '') {
  const hook = `import fs from 'node:fs'; import { syncBuiltinESMExports } from 'node:module';
    const real = fs.renameSync;
    fs.renameSync = (from, to) => { const rename = () => real(from, to); ${mishap} };
    syncBuiltinESMExports();`;
  fs.writeFileSync(`${cwd}/mishap.mjs`, hook);
  const env = { NODE_OPTIONS: `--import=${cwd}/mishap.mjs ${nodeFlags}` };
  return run(['sh', '-c', 'ulimit -c 0; exec "$@"', 'sh', ...COMMAND, '-r', 'root', '--report', 'reports'], {
    cwd,
    env,
  });
}

const KILL_ALL = "process.kill(process.ppid, 'SIGKILL'); process.kill(process.pid, 'SIGKILL');";

for (const victim of ['a.json', 'a', 'b']) {
  test.serial(`a run that is killed before it renames ${victim} is finished by the next`, async (t) => {
    const { vtv, at, cwd, prepare } = await treeWith('a');
    await prepare('ln root/a root/b; ln root/a root/c');
    t.is((await withMishap(cwd, `if (to.endsWith('/${victim}')) { ${KILL_ALL} } rename();`)).signal, 'SIGKILL');
    t.like(stateOf(at('root/a')), victim === 'b' ? INTACT : UNHARDENED);
    t.like(stateOf(at('root/b')), UNHARDENED);
    t.like(await vtv('-r', 'root', '--report', 'reports'), { status: 0, stderr: '' });
    t.is(await prepare('ls -A root reports | xargs'), 'reports: a.json b.json c.json root: a b c\n');
    t.is(fs.statSync(at('root/c')).nlink, 3);
    t.like(stateOf(at('root/c')), INTACT);
  });
}

test.serial('a link that a killed run left does not replace a file that has changed since', async (t) => {
  const { vtv, at, cwd, prepare } = await treeWith('a');
  await prepare('ln root/a root/b');
  await withMishap(cwd, `if (to.endsWith('/b')) { ${KILL_ALL} } rename();`);
  fs.writeFileSync(at('root/b'), 'newer');
  fs.writeFileSync(at('root/.vtv-rewrite-notes'), "the user's own");
  t.is((await vtv('-r', 'root')).status, 0);
  t.is(fs.readFileSync(at('root/b'), 'utf8'), 'newer');
  t.deepEqual(fs.readdirSync(at('root')).sort(), ['.vtv-rewrite-notes', 'a', 'b']);
});

test.serial('a file that exhausts the memory fails alone, and leaves nothing behind', async (t) => {
  const { at, cwd } = await treeWith('greedy', 'modest');
  const mishap = "if (to.endsWith('/greedy')) for (const kept = []; ; ) kept.push(new Array(1e5).fill(0.5)); rename();";
  t.like(await withMishap(cwd, mishap, '--max-old-space-size=64'), {
    status: 1,
    stderr: 'vtv-rewrite: error: root/greedy: there is not enough memory to analyse it\n',
  });
  t.like(stateOf(at('root/greedy')), UNHARDENED);
  t.like(stateOf(at('root/modest')), INTACT);
  t.deepEqual(fs.readdirSync(at('root')).sort(), ['greedy', 'modest']);
});

for (const victim of ['a', 'b']) {
  test.serial(`a worker that is killed before it renames ${victim} gets a second try`, async (t) => {
    const { at, cwd, prepare } = await treeWith('a');
    await prepare('ln root/a root/b');
    const die = "fs.writeFileSync('died', ''); process.kill(process.pid, 'SIGKILL');";
    const outcome = await withMishap(
      cwd,
      `if (to.endsWith('/${victim}') && !fs.existsSync('died')) { ${die} } rename();`,
    );
    t.like(outcome, { status: 0, stderr: '' });
    t.true(fs.existsSync(at('died')));
    t.like(stateOf(at('root/b')), INTACT);
    t.is(await prepare("find root -type f -printf '%n'"), '22');
  });
}
