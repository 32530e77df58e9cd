import { execFileSync } from 'node:child_process';

/**
 * V8 would compile, and so store, only the outermost function. It accepts bytecode only under the flags that were set
 * when it was stored, so the flag is put back first.
 */
const COMPILER = `
v8.setFlagsFromString('--no-lazy');
const script = new vm.Script(fs.readFileSync(0, 'utf8'), { filename: 'bundle.js' });
v8.setFlagsFromString('--lazy');
process.stdout.write(script.createCachedData());
`;

/** Made by a process of its own, which has the flags that the command starts with. */
export function bytecodeOf(script: string): Buffer {
  return execFileSync(process.execPath, ['--eval', COMPILER], {
    input: script,
    env: { ...process.env, NODE_OPTIONS: '' },
    maxBuffer: Infinity,
  });
}
